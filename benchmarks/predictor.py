"""A `Predictor` week after week on GEFCom2014's hourly load, and the command on a tiny file."""

import time
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.command import launcher
from benchmarks.measure import measure, show
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import gefcom
from benchmarks.release import HERE, released
from previsio import Predictor
from previsio.runtime.progress import progress

WEEK, WEEKS, FITTED_HOURS, REPEATS = 168, 104, 2 * 8760, 15


def ahead(table: pd.DataFrame, start: int) -> pd.DataFrame:
    return table[start : start + WEEK].drop(columns="y")


def fitted(table: pd.DataFrame, end: int) -> Predictor:
    return Predictor(WEEK).fit(table[:end], ahead(table, end))


def every_week(table: pd.DataFrame, model: Predictor) -> dict[str, float]:
    seconds, covered = [], []
    for end in progress(range(FITTED_HOURS, len(table), WEEK), "weeks"):
        start = time.perf_counter()
        result = model.update(table[end - WEEK : end], ahead(table, end)).predict()
        seconds.append(time.perf_counter() - start)
        paths, week = result.paths(1000).groupby("path")["y"], table["y"][end : end + WEEK]
        bounds = {name: paths.agg(name).quantile([0.1, 0.9]) for name in ("sum", "max")}
        covered.append([low <= week.agg(name) <= high for name, (low, high) in bounds.items()])
    total, peak = 100 * np.mean(covered, axis=0)
    return {
        "update and predict, seconds": median(seconds),
        "80% interval of a week's sum covers": total,
        "80% interval of a week's peak covers": peak,
    }


def error_at_eleven(table: pd.DataFrame, model: Predictor) -> float:
    """Over the first 13 weeks."""
    errors = []
    for end in range(FITTED_HOURS + 11, FITTED_HOURS + 13 * WEEK, WEEK):
        rows = model.predict(table[FITTED_HOURS:end], ahead(table, end)).forecast.merge(table)
        errors.append((rows["forecast"] - rows["y"]).abs().mean())
    return float(np.mean(errors))


def tiny_file(folder: Path) -> dict[str, float]:
    days = pd.date_range("2024", periods=60)
    pd.DataFrame({"date": days, "y": 10 + days.day_of_week}).to_csv(
        folder / "tiny.csv", index=False
    )
    words = ["forecast", folder / "tiny.csv", "--horizon", 7, "--model", "seasonal_naive"]
    words += ["--out", folder / "forecast.csv"]
    with released() as release:
        runs = [
            [
                measure(*launcher(side), *words, env=side.variables).seconds
                for side in (HERE, release)
            ]
            for _ in range(REPEATS)
        ]
    own, earlier = map(median, zip(*runs, strict=True))
    return {"tiny file, seconds": own, "tiny file, over the release's time": own / earlier}


def main() -> None:
    fetch_tasks()
    warnings.filterwarnings("ignore", "A refit is due")
    table = gefcom("2010").tail(FITTED_HOURS + WEEKS * WEEK).reset_index(drop=True)
    with TemporaryDirectory() as folder:
        figures, start = tiny_file(Path(folder)), time.perf_counter()
        model = fitted(table, FITTED_HOURS)
        figures["fit, seconds"] = time.perf_counter() - start
        model.save(saved := Path(folder, "midnight"))
        loaded, fresh = Predictor.load(saved), fitted(table, FITTED_HOURS + 11)
    ratio = error_at_eleven(table, loaded) / error_at_eleven(table, fresh)
    figures["error at 11:00 of a midnight fit, over that of an 11:00 fit"] = ratio
    figures |= every_week(table, model)
    show([{"figure": name, "value": value} for name, value in figures.items()], "predictor")


if __name__ == "__main__":
    main()
