"""Write 0.1.0.tar.xz: one of everything that release 0.1.0 stored, from GENERATED data.

Run it with that release's code, from this folder:

    git worktree add /tmp/previsio-0.1.0 5af7c22
    PYTHONPATH=/tmp/previsio-0.1.0/src python write_files.py
"""

import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
from previsio.neural.window_model import WindowModel
from previsio.neural.window_settings import WindowSettings
from previsio.regressors.boosting import XGBoost
from previsio.regressors.dropout import McDropout
from previsio.regressors.ensemble import Ensemble
from previsio.regressors.forest import Forest
from previsio.regressors.lstm import Lstm

import previsio
from previsio.cli.main import main

#: MLflow stores absolute paths, which the tests then replace.
FOLDER = Path("/tmp/previsio-files")
TRAINING = {"epochs": 2, "batch_size": 16, "learning_rate": 0.01}
TREES = {"params": {"n_estimators": 3, "max_depth": 3}}
NETWORK = {"units": 4, "dense": [4], "dropout": [0.2], "validation_size": 0.2}


def write_workspace():
    main(["init", "workspace"])
    params = Path("workspace/params.yaml")
    smaller = params.read_text().replace("160, max_depth: 6", "12, max_depth: 3")
    params.write_text(smaller.replace("14d", "3d"))
    table = "workspace/inputs/generated_example.csv"
    pd.read_csv(table).query("date < '2023-07'").to_csv(table, index=False)
    subprocess.run(["dvc", "repro"], cwd="workspace", check=True)


def write_saved_model():
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=207)
    promo = (random.random(len(days)) < 0.3).astype(int)
    sales = np.where(days.day_of_week > 4, 60, 100) * (1 + 0.5 * promo)
    table = pd.DataFrame({"day": days, "sales": random.normal(sales, 3).round(), "promo": promo})
    table.assign(sales=table["sales"].where(table.index < 200)).to_csv("shop.csv", index=False)
    previsio.forecast("shop.csv", 7, holidays="ES", save="saved").forecast.to_parquet(
        "saved.parquet"
    )


def write_studies_models():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(80, 2)), columns=["a", "b"]).astype(np.float32)
    y, expected = rows.sum(axis="columns").to_numpy(float), rows.copy()
    for name, kind, settings, extra in [
        ("forest", Forest, TREES, {}),
        ("xgboost", XGBoost, TREES, {}),
        ("ensemble", Ensemble, TREES | {"members": 2}, {}),
        ("row_lstm", Lstm, NETWORK | {"training": TRAINING}, {}),
        ("dropout", McDropout, {"network": "row_lstm", "passes": 3}, {"models": Path("models")}),
    ]:
        model = kind(kind.schema.model_validate(settings), 1, **extra)
        model.fit(rows, y)
        model.save(Path("models", name))
        expected[name] = model.predict(rows)["forecast"]

    times = pd.date_range("2024", periods=len(y) + 2, freq="h")
    model = WindowModel(WindowSettings(window=6, units=4, training=TRAINING), 1, 2)
    model.fit(y[:, None], times[:-2], held=20)
    model.save(Path("models/window_lstm"))
    ahead = model.predict(y[:, None], times, np.array([len(y)]), 2).ravel()
    expected.assign(y=y, window_lstm=pd.Series(ahead)).to_parquet("models.parquet")


def without_caches(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return None if member.name.endswith(("__pycache__", ".dvc/tmp", ".owners")) else member


if __name__ == "__main__":
    archive = Path("0.1.0.tar.xz").resolve()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    os.chdir(FOLDER)
    shutil.copy(Path(previsio.__file__).parents[2] / "params.yaml", FOLDER)
    write_workspace()
    write_saved_model()
    write_studies_models()
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(FOLDER, ".", filter=without_caches)
