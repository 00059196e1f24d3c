"""A predictor as an MLflow model, on generated data."""

import ast
import json
import os
import subprocess
import sys
import time
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import psutil
import pytest
import requests
from packaging.requirements import Requirement

from previsio import Predictor, PrevisioError
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.pipeline.code.versions import Versions
from previsio.pipeline.tracking.logged_model import list_model_requirements, log_model
from tests.conftest import free_port

TIMES = pd.date_range("2024-04-01", periods=140, freq="6h", tz="Europe/Madrid")
BOUNDS = ["forecast", "lo_80", "hi_80", "lo_95", "hi_95"]
#: As if only the packages that the argument lists were installed.
WITH_ONLY = """
import io, json, sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name in absent:
            raise ModuleNotFoundError(f"No module named {name!r}")
absent = set(json.loads(sys.argv[1]))
sys.meta_path.insert(0, Absent())
import mlflow, pandas as pd
model = mlflow.pyfunc.load_model(sys.argv[2])
model.predict(pd.read_csv(io.StringIO(model.input_example.to_csv(index=False))))
print(*model.predict(model.input_example).columns, sys.modules["previsio"].__file__)
files = [module.__file__ for name, module in sys.modules.items() if name.startswith("previsio.")]
print(json.dumps(files))
"""


def table(stop):
    """Return the rows up to that position, with the offers of the four steps after it."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"ds": TIMES, "offer": random.integers(2, size=len(TIMES))})
    rows = pd.concat(
        rows.assign(unique_id=name, y=random.normal(20 + 9 * rows["offer"]).round())
        for name in ("08001", "08002")
    )
    rows = rows.assign(y=rows["y"].where(rows["ds"] < TIMES[stop]))
    return rows[rows["ds"] < TIMES[stop + 4]][["unique_id", "ds", "y", "offer"]]


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """Log a predictor, and return it with the folder of its MLflow model."""
    folder = tmp_path_factory.mktemp("store")
    predictor = Predictor(4, model=Auto(AutoSettings(trees=8)), holidays="ES").fit(table(120))
    predictor.save(folder / "saved")
    client, before = mlflow.MlflowClient(store := f"sqlite:///{folder}/mlflow.db"), list(sys.path)
    run = client.create_run(client.create_experiment("test", str(folder / "artifacts")))
    log_model(store, run.info.run_id, folder / "saved", "auto_no_weather")
    mlflow.set_tracking_uri(None)
    sys.path[:] = before
    return predictor, next(folder.glob("artifacts/models/*/artifacts"))


def test_it_loads_from_its_own_requirements_and_answers_its_example(logged):
    lines = (logged[1] / "requirements.txt").read_text().split("\n")
    asked = [Requirement(line) for line in lines]
    owners = packages_distributions()
    names = {own.name.lower() for own in asked if not own.marker or own.marker.evaluate()}
    modules = [module for module, found in owners.items() if names & set(map(str.lower, found))]
    installed = {name.replace("_", "-") for name in Versions(None).resolve(modules)}
    absent = [
        module
        for module, found in owners.items()
        if not installed & {name.lower().replace("_", "-") for name in found}
        and not module.startswith("previsio")
    ]
    assert {"torch", "statsmodels", "dvc", "numba"} < set(absent)
    command = [sys.executable, "-c", WITH_ONLY, json.dumps(absent), str(logged[1])]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    said, files = printed.splitlines()[-2].split(), json.loads(printed.splitlines()[-1])
    assert said[2:-1] == BOUNDS
    assert Path(said[-1]).is_relative_to(logged[1])
    # What the library imports is asked for by name, and does not only come with MLflow.
    statements = [node for file in files for node in ast.parse(Path(file).read_text()).body]
    imported = {node.module for node in statements if isinstance(node, ast.ImportFrom)}
    imported |= {node.names[0].name for node in statements if isinstance(node, ast.Import)}
    packages = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages - {"previsio", "pydantic_core"} <= set(modules)


def test_it_has_its_own_name_and_true_types_and_is_also_found_as_auto(logged, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{logged[1].parents[3]}/mlflow.db")
    monkeypatch.setattr(sys, "path", list(sys.path))
    client = mlflow.MlflowClient()
    (entry,) = client.search_logged_models([client.get_experiment_by_name("test").experiment_id])
    assert entry.name == "auto_no_weather"
    model = mlflow.pyfunc.load_model(f"runs:/{entry.source_run_id}/auto")
    inputs = model.metadata.signature.inputs
    assert [(column.name, column.type.name, column.required) for column in inputs.inputs] == [
        ("unique_id", "string", True),
        ("ds", "string", True),
        ("y", "double", True),
        ("offer", "double", False),
    ]
    # Timestamps, whole numbers and a CSV's postal codes are converted, and not refused.
    rows = table(130)
    forecast = model.predict(rows.astype({"unique_id": int, "offer": int}))
    np.testing.assert_allclose(forecast[BOUNDS], logged[0].predict(rows).forecast[BOUNDS])
    with pytest.raises(mlflow.MlflowException, match="unique_id"):
        model.predict(rows.drop(columns="unique_id"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.dropna(), "Give the future values of offer"),
        (lambda rows: rows[rows["ds"].isin(TIMES[::4])], "Its rows are daily"),
        (lambda rows: rows.assign(unique_id=rows["unique_id"].str[1:]), "the model has 08001"),
    ],
)
def test_bad_input_is_explained(logged, change, message):
    with pytest.raises(PrevisioError, match=message):
        logged[0].predict_steps(change(table(130)))


def test_the_rows_after_the_last_value_set_the_horizon_from_any_time(logged):
    rows = table(100)
    forecast = logged[0].predict_steps(rows[rows["ds"] < TIMES[102]]).forecast
    assert forecast["ds"].unique().tolist() == list(TIMES[100:102])


def test_it_is_served_and_answers_csv_and_json_with_intervals(logged, loopback):
    port = free_port()
    programs = Path(sys.executable).parent
    serve = [
        programs / "mlflow",
        "models",
        "serve",
        "--model-uri",
        logged[1],
        "--env-manager",
        "local",
    ]
    variables = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    server = psutil.Popen([*serve, "--host", "127.0.0.1", "--port", str(port)], env=variables)
    rows, url = table(130), f"http://127.0.0.1:{port}/invocations"

    def answer(content, kind):
        while server.poll() is None:
            try:
                return requests.post(url, content, headers={"Content-Type": kind}, timeout=120)
            except requests.ConnectionError:
                time.sleep(0.2)
        raise AssertionError("The server has ended.")

    try:
        split = rows.astype({"ds": str}).to_json(orient="split", index=False)
        answers = [
            answer(rows.to_csv(index=False), "text/csv"),
            answer(f'{{"dataframe_split": {split}}}', "application/json"),
        ]
        refusal = answer(rows.dropna().to_csv(index=False), "text/csv")
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()
        server.wait()
    expected = logged[0].predict(rows).forecast
    for found in (pd.DataFrame(own.json()["predictions"]) for own in answers):
        assert found["unique_id"].tolist() == expected["unique_id"].tolist()
        np.testing.assert_allclose(found[BOUNDS], expected[BOUNDS])
    assert refusal.status_code == 400
    assert "Give the future values of offer" in refusal.json()["message"]


def test_it_asks_for_a_time_zone_database_as_previsio_does(project, monkeypatch):
    declared = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]
    monkeypatch.setattr("previsio.pipeline.tracking.logged_model.requires", lambda _: declared)
    (database,) = (
        own for own in map(Requirement, list_model_requirements()) if own.name == "tzdata"
    )
    assert database.marker is None
