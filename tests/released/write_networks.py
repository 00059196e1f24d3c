"""Write 0.2.0-networks.tar.xz: each network that release 0.2.0 stored, from GENERATED data.

Run it with that release's code, from this folder:

    git worktree add /tmp/previsio-0.2.0 253c69d
    PYTHONPATH=/tmp/previsio-0.2.0/src python write_networks.py
"""

import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from previsio.models.core.registry import FAMILIES
from previsio.series.frames import to_future, to_panel

TRAINING = {"epochs": 2, "batch_size": 16, "learning_rate": 0.01}
NETWORK = {"units": 4, "dense": [6, 3], "dropout": [0.2, 0.5], "validation_size": 0.2}


def built(family, keys, **arguments):
    kind = FAMILIES[family].model_class
    return kind(kind.schema.model_validate(keys), 1, **arguments)


def write_networks(folder):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["a", "b"])
    y, expected = rows.sum(axis="columns").to_numpy(), rows.copy()
    network = built("row_lstm", NETWORK | {"bidirectional": True, "training": TRAINING})
    dropout = built("dropout", {"network": "row_lstm", "passes": 3}, network=network)
    for name, model in {"row_lstm": network, "dropout": dropout}.items():
        model.fit(rows, y)
        model.save(folder / "models" / name)
        expected[name] = model.predict(rows)["forecast"]

    hours = pd.date_range("2024", periods=len(y), freq="h")
    panel = to_panel(pd.DataFrame({"unique_id": "a", "ds": hours, "y": y}))
    model = built("window_lstm", {"window": 6, "layers": 2, "units": 4, "training": TRAINING})
    model.fit_holding_out(panel, 20)
    model.save(folder / "models/window_lstm")
    ahead = model.predict(panel, to_future(panel, 2)).values.ravel()
    expected.assign(y=y, window_lstm=pd.Series(ahead)).to_parquet(folder / "models.parquet")


def without_owner(member):
    return member.replace(uid=0, gid=0, mtime=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, tarfile.open("0.2.0-networks.tar.xz", "w:xz") as packed:
        write_networks(Path(folder))
        packed.add(folder, ".", filter=without_owner)
