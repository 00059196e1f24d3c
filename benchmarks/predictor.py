"""A `Predictor` week after week on GEFCom2014's hourly load, and the command on a tiny file."""

import time
import warnings
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import PREVISIO, measure_command, save_table
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import read_gefcom
from previsio import Predictor
from previsio.runtime.progress import show_progress

WEEK = 168
WEEKS = 104
FITTED_HOURS = 2 * 8760
#: Of the command on the tiny file, whose median time counts.
REPEATS = 15


def select_next_covariates(table: pd.DataFrame, start: int) -> pd.DataFrame:
    """Return the week of hourly rows from row `start` on, without the target."""
    return table[start : start + WEEK].drop(columns="y")


def fit_predictor(table: pd.DataFrame, end: int) -> Predictor:
    """Fit a week-ahead `Predictor` on the table's first `end` rows."""
    return Predictor(WEEK).fit(table[:end], select_next_covariates(table, end))


def measure_weekly_updates(table: pd.DataFrame, model: Predictor) -> dict[str, float]:
    """Update `model` week by week. Return the median time, and the coverage of sums and peaks."""
    seconds, covered = [], []
    for end in show_progress(range(FITTED_HOURS, len(table), WEEK), "weeks"):
        start = time.perf_counter()
        result = model.update(table[end - WEEK : end], select_next_covariates(table, end)).predict()
        seconds.append(time.perf_counter() - start)
        paths = result.paths(1000).groupby("path")["y"]
        week = table["y"][end : end + WEEK]
        bounds = {name: paths.agg(name).quantile([0.1, 0.9]) for name in ("sum", "max")}
        covered.append([low <= week.agg(name) <= high for name, (low, high) in bounds.items()])
    total, peak = 100 * np.mean(covered, axis=0)
    return {
        "update and predict, seconds": median(seconds),
        "80% interval of a week's sum covers": total,
        "80% interval of a week's peak covers": peak,
    }


def measure_error_at_eleven(table: pd.DataFrame, model: Predictor) -> float:
    """Return the MAE of week-ahead forecasts made at 11:00, over the 13 weeks after the fit."""
    errors = []
    for end in range(FITTED_HOURS + 11, FITTED_HOURS + 13 * WEEK, WEEK):
        rows = model.predict(
            table[FITTED_HOURS:end], select_next_covariates(table, end)
        ).forecast.merge(table)
        errors.append((rows["forecast"] - rows["y"]).abs().mean())
    return float(np.mean(errors))


def time_tiny_file(folder: Path) -> dict[str, float]:
    """Return the command's median time on 60 days with a baseline, which is mostly its start."""
    days = pd.date_range("2024", periods=60)
    pd.DataFrame({"date": days, "y": 10 + days.day_of_week}).to_csv(
        folder / "tiny.csv", index=False
    )
    words = ["forecast", folder / "tiny.csv", "--horizon", 7, "--model", "seasonal_naive"]
    words += ["--out", folder / "forecast.csv"]
    seconds = median(measure_command(PREVISIO, *words).seconds for _ in range(REPEATS))
    return {"tiny file, seconds": seconds}


def main() -> None:
    fetch_tasks()
    warnings.filterwarnings("ignore", "A refit is due")
    table = read_gefcom("2010").tail(FITTED_HOURS + WEEKS * WEEK).reset_index(drop=True)
    with TemporaryDirectory() as folder:
        figures = time_tiny_file(Path(folder))
        start = time.perf_counter()
        model = fit_predictor(table, FITTED_HOURS)
        figures["fit, seconds"] = time.perf_counter() - start
        model.save(Path(folder, "midnight"))
        fitted_at_midnight = Predictor.load(Path(folder, "midnight"))
        fitted_at_eleven = fit_predictor(table, FITTED_HOURS + 11)
    ratio = measure_error_at_eleven(table, fitted_at_midnight) / measure_error_at_eleven(
        table, fitted_at_eleven
    )
    figures["error at 11:00 of a midnight fit, over that of an 11:00 fit"] = ratio
    figures |= measure_weekly_updates(table, model)
    save_table([{"figure": name, "value": value} for name, value in figures.items()], "predictor")


if __name__ == "__main__":
    main()
