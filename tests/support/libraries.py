"""What the process behind warm.py does once, so that none of its forks has to."""

import gc
import pickle
from functools import cache
from importlib import import_module
from io import BytesIO

import hydra
import pandas as pd
import yaml
from dvc.utils.serialize import _yaml as dvc_yaml
from matplotlib.figure import Figure

LIBRARIES = """
    dvc.cli dvc.cli.parser dvc.repo.reproduce dvc.repo.experiments.run dvc.stage.run dvc.scm
    dvc.parsing scmrepo.git.backend.pygit2 dulwich.porcelain filelock holidays.countries hydra
    jinja2 joblib loky markdown_it matplotlib.backends.backend_agg matplotlib.dates
    matplotlib.figure mlflow mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store alembic.command
    optuna pandas psutil pyarrow.dataset pyarrow.parquet pydantic.main requests scipy.optimize
    scipy.signal scipy.stats sklearn.ensemble sklearn.svm statsmodels.tsa.statespace.sarimax
    statsmodels.tsa.stattools torch torch._dynamo tqdm xgboost
"""

for name in LIBRARIES.split():
    import_module(name)

# The same parser, in C. Hydra reads a dozen files for each command.
yaml.SafeLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@cache
def _parsed(text, path, parse=dvc_yaml.parse_yaml):
    return pickle.dumps(parse(text, path))


def parse_once(text, path, typ="safe", parse=dvc_yaml.parse_yaml):
    """Parse YAML as DVC does, but from a cache, since DVC parses params.yaml for each stage."""
    # A lock file has no comments to preserve.
    is_plain = typ == "safe" or str(path).endswith("dvc.lock")
    return pickle.loads(_parsed(text, path)) if is_plain else parse(text, path, typ)


dvc_yaml.parse_yaml = parse_once

# Each of these loads more on its first use.
with hydra.initialize(version_base="1.3"):
    hydra.compose(overrides=["+key={a:[1,2]}"])
table = pd.DataFrame({"ds": pd.date_range("2024", periods=2), "y": [1.0, 2.0], "name": "a"})
table.to_csv()
figure = Figure(layout="constrained")
figure.suptitle("Title", fontweight="bold")
figure.subplots().plot(table["ds"], table["y"])
figure.savefig(BytesIO())

gc.set_threshold(100_000)
gc.freeze()  # A fork's collector would walk all these objects, and so copy their memory.
