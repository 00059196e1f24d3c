"""Write 0.3.0.tar.xz: one of everything that release 0.3.0 stored, from GENERATED data.

Run it with that release's code and its test helpers, from this folder:

    git worktree add /tmp/previsio-0.3.0 d36b228
    PYTHONPATH=/tmp/previsio-0.3.0/src:/tmp/previsio-0.3.0 python write_0_3_0.py

The archive holds:

    predictors/<name>/  `model`, fitted on `earlier.csv`. `earlier.parquet` is its forecast, and
                        `later.parquet` its forecast after an update with `later.csv`.
    journals/<name>/    `journal`, after a run on each `export_<last day>.csv`. `next.csv` is the
                        export of a week later. Unless a run failed, `next_scores.parquet` has the
                        scores of a run on that.
    models/             the studies' regressors and networks. `models.parquet` has their forecasts.
    workspace/          after `dvc repro`, with run records, `verdict.json` and an MLflow model.
"""

import os
import shutil
import sqlite3
import subprocess
import tarfile
from pathlib import Path

import holidays
import numpy as np
import pandas as pd

import previsio
from previsio.cli.main import main
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.models.core.registry import FAMILIES
from previsio.series.frames import to_future, to_panel
from tests.support.chronos import tiny_weights

#: MLflow stores absolute paths, which previsio repairs when it finds that the folder has moved.
FOLDER = Path("/tmp/previsio-files")
TRAINING = {"epochs": 2, "batch_size": 16, "learning_rate": 0.01}
NETWORK = {"units": 4, "dense": [6, 3], "dropout": [0.2, 0.5], "validation_size": 0.2}
TREES = {"params": {"n_estimators": 3, "max_depth": 3}}
MADRID = "Europe/Madrid"


def daily_sales(first_day, last_day, country=None, factors=None):
    """Generate sales of 1,000, or 600 at weekends, times the factor of a holiday's name."""
    days = pd.date_range(first_day, last_day)
    sales = np.where(days.day_of_week > 4, 600.0, 1000.0)
    for name, factor in (factors or {}).items():
        calendar = holidays.country_holidays(country, years=set(days.year), language="en_US")
        sales[days.isin(pd.DatetimeIndex(calendar.get_named(name)))] *= factor
    noise = np.random.default_rng(0).normal(1, 0.02, len(days))
    return pd.DataFrame({"ds": days, "sales": (sales * noise).round()})


def office_use(first_day, last_day, step="h"):
    """Generate use of 100 from 09:00 to 17:00 by Madrid's clock, and of 10 at other hours."""
    times = pd.date_range(first_day, f"{last_day} 23:59", freq=step, tz=MADRID)
    use = np.where((times.hour >= 9) & (times.hour < 17), 100.0, 10.0)
    noise = np.random.default_rng(0).normal(1, 0.02, len(times))
    return pd.DataFrame({"ds": times, "kwh": (use * noise).round(1)})


def without_zone(table):
    return table.assign(ds=table["ds"].dt.tz_localize(None))


def up_to(table, last_day):
    return table[table["ds"].dt.date <= pd.Timestamp(last_day).date()]


def write_predictor(name, table, last_fitted_day, horizon, **options):
    folder = Path("predictors", name)
    folder.mkdir(parents=True)
    up_to(table, last_fitted_day).to_csv(folder / "earlier.csv", index=False)
    table.to_csv(folder / "later.csv", index=False)
    options.setdefault("model", Auto(AutoSettings(trees=12, max_depth=3)))
    predictor = previsio.Predictor(horizon, **options).fit(folder / "earlier.csv")
    predictor.save(folder / "model")
    predictor.predict().forecast.to_parquet(folder / "earlier.parquet")
    predictor.update(folder / "later.csv").predict().forecast.to_parquet(folder / "later.parquet")


def write_predictors():
    # The first horizon has Christmas, and the second Good Friday.
    shop = daily_sales("2021-01-01", "2024-03-24", "ES", {"Christmas": 0.3, "Good Friday": 0.5})
    write_predictor("holidays_es", shop, "2023-12-20", 7, holidays="ES")
    # Both horizons have Eid al-Fitr. The second one's date was still an estimate.
    bakery = daily_sales("2022-01-01", "2027-03-06", "AE", {"Eid al-Fitr": 2.0})
    write_predictor("holidays_ae", bakery, "2026-03-16", 7, holidays="AE")

    spring = office_use("2024-03-10", "2024-04-10")
    write_predictor("zoned", without_zone(spring), "2024-04-07", 24, tz=MADRID)
    write_predictor("offsets", spring, "2024-04-07", 24, model="additive")
    winter = without_zone(office_use("2024-02-01", "2024-02-28"))
    write_predictor("naive", winter, "2024-02-25", 24)
    quarter_hours = without_zone(office_use("2024-02-01", "2024-02-20", "15min"))
    summed = {"freq": "h", "aggregate": "sum", "model": "seasonal_naive"}
    write_predictor("aggregated", quarter_hours, "2024-02-17", 24, **summed)

    sales = daily_sales("2024-01-01", "2024-04-28")
    write_predictor("capped", sales, "2024-04-21", 7, model="additive", max=800)
    weights = shutil.copytree(tiny_weights(), FOLDER / "weights")
    write_predictor("chronos", sales, "2024-04-21", 7, model="chronos", pretrained=str(weights))
    shutil.rmtree(weights)


def write_journal(name, table, last_days, **options):
    folder = Path("journals", name)
    folder.mkdir(parents=True)
    table.to_csv(folder / "next.csv", index=False)
    options |= {"horizon": "7d", "model": "seasonal_naive"}
    has_failed = False
    for last_day in last_days:
        export = folder / f"export_{last_day}.csv"
        up_to(table, last_day).to_csv(export, index=False)
        try:
            previsio.forecast(export, journal=folder / "journal", **options)
        except (
            TypeError,
            ValueError,
        ):  # The release failed on a journal that had mixed kinds of time.
            has_failed = True
    assert has_failed == (name == "mixed_times")
    if not has_failed:
        copy = shutil.copytree(folder / "journal", folder / "copy")
        result = previsio.forecast(folder / "next.csv", journal=copy, **options)
        result.journal_scores.to_parquet(folder / "next_scores.parquet")
        shutil.rmtree(copy)


def write_journals():
    sundays = ["2024-03-24", "2024-03-31", "2024-04-07"]
    hours = without_zone(office_use("2024-02-01", "2024-04-14"))
    write_journal("daily", daily_sales("2024-01-01", "2024-04-14"), sundays)
    write_journal("zoned", hours, sundays, tz=MADRID)
    write_journal("mixed_times", hours, sundays)


def build_model(family, keys, **arguments):
    model_class = FAMILIES[family].model_class
    return model_class(model_class.schema.model_validate(keys), 1, **arguments)


def write_studies_models():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["a", "b"])
    y, expected = rows.sum(axis="columns").to_numpy(), rows.copy()
    network = build_model("row_lstm", NETWORK | {"bidirectional": True, "training": TRAINING})
    regressors = {
        "forest": build_model("forest", TREES),
        "xgboost": build_model("xgboost", TREES),
        "ensemble": build_model("ensemble", TREES | {"members": 2}),
        "row_lstm": network,
        "dropout": build_model("dropout", {"network": "row_lstm", "passes": 3}, network=network),
    }
    for name, model in regressors.items():
        model.fit(rows, y)
        model.save(Path("models", name))
        expected[name] = model.predict(rows)["forecast"]

    hours = pd.date_range("2024", periods=len(y), freq="h")
    panel = to_panel(pd.DataFrame({"unique_id": "a", "ds": hours, "y": y}))
    model = build_model("window_lstm", {"window": 6, "layers": 2, "units": 4, "training": TRAINING})
    model.fit_holding_out(panel, 20)
    model.save(Path("models/window_lstm"))
    ahead = model.predict(panel, to_future(panel, 2)).values.ravel()
    expected.assign(y=y, window_lstm=pd.Series(ahead)).to_parquet("models.parquet")


def write_workspace():
    main(["init", "workspace"])
    params = Path("workspace/params.yaml")
    smaller = params.read_text().replace("160, max_depth: 6", "12, max_depth: 3")
    params.write_text(smaller.replace("14d", "3d"))
    table = "workspace/inputs/generated_example.csv"
    pd.read_csv(table).query("date < '2023-04'").to_csv(table, index=False)
    subprocess.run(["dvc", "repro"], cwd="workspace", check=True)


def remove_repository_address():
    """MLflow notes where the code was cloned from, which may be a private place."""
    store = sqlite3.connect(FOLDER / "workspace/mlflow.db", isolation_level=None)
    store.execute("delete from logged_model_tags where tag_key = 'mlflow.source.git.repoURL'")
    store.execute("vacuum")
    store.close()


def without_caches(member):
    """Also leave out the figures and pages, which are large and are made again."""
    if member.name.endswith(
        ("__pycache__", ".dvc/tmp", "/cache", ".owners", ".png", "report.html")
    ):
        return None
    return member.replace(uid=0, gid=0, mtime=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    archive = Path("0.3.0.tar.xz").resolve()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    os.chdir(FOLDER)
    write_journals()
    write_predictors()
    write_studies_models()
    write_workspace()
    remove_repository_address()
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(FOLDER, ".", filter=without_caches)
