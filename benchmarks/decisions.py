"""Savings at placebo dates, where nothing was done, and the chances of a peak and of a limit."""

import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.stats import t as student

from benchmarks.measure import show
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import by_day, gefcom
from previsio import Predictor
from previsio.decisions.questions import Questions
from previsio.decisions.savings.baseline import by_degree_days, expected_use
from previsio.decisions.savings.estimate import Use, compared
from previsio.predictor.reading import read_task
from previsio.reading.options import Options
from previsio.runtime.progress import progress
from previsio.series.panel import Panel

MONTHS, PLANTED, WEEK = (3, 6, 12), 0.1, 168
PEER = Path(".venv-opendsm/bin/python")


def daily_panel(rows: pd.DataFrame, steps: int, degrees: pd.DataFrame, holidays: str) -> Panel:
    temperature = degrees.groupby(degrees["ds"].dt.normalize())["temp"].mean()
    table = by_day(rows, steps).join(temperature, on="ds")
    panel = read_task(table, 1, Options(holidays=holidays))[1].panel
    return replace(panel, known={**panel.known, **panel.past}, past={})


def use_at(panel: Panel, date: pd.Timestamp, months: int, years: int | None = None) -> Use:
    times, seen = panel.times.to_numpy()[:, None], ~np.isnan(panel.y + panel.known["temp"])
    first, stop = date - pd.DateOffset(years=years or 99), date + pd.DateOffset(months=months)
    before, after = (times >= first) & (times < date), (times >= date) & (times < stop)
    return Use(panel, seen & before, seen & after, "temp")


def ours(panel: Panel, date: pd.Timestamp, years: int | None) -> list[dict]:
    start, whole = time.perf_counter(), use_at(panel, date, 12, years)
    found, rows = expected_use(panel, whole.before, "temp", None), []
    seconds, untested = time.perf_counter() - start, np.full(panel.y.shape, np.nan)
    for months in MONTHS:
        use = use_at(panel, date, months, years)
        lowered = replace(panel, y=np.where(use.after, (1 - PLANTED) * panel.y, panel.y))
        placebo, planted = (
            compared(replace(use, panel=own), found, untested).table[: len(panel.ids)]
            for own in (panel, lowered)
        )
        errors = np.sqrt(
            np.nanmean(np.where(use.after, found.values - panel.y, np.nan) ** 2, axis=0)
        )
        rows += placebo.assign(
            months=months,
            half_width=placebo["saved_pct_hi_95"] - placebo["saved_pct"],
            planted_error=(planted["saved_pct"] - 100 * PLANTED).abs(),
            daily_error=100 * errors * placebo["days"] / placebo["actual"],
            seconds=seconds,
        ).to_dict("records")
    return rows


def standard(panel: Panel, date: pd.Timestamp) -> list[dict]:
    """CalTRACK's degree days on the last year, with weekdays, and its formula for the interval."""
    weekdays, rows = np.eye(7)[panel.times.day_of_week][:, 1:], []
    for series, y in enumerate(panel.y.T):
        start, before = time.perf_counter(), use_at(panel, date, 12, 1).before[:, series]
        expected = by_degree_days(
            np.where(before, y, np.nan), panel.known["temp"][:, 0], np.arange(len(y)), weekdays
        )
        seconds, rest = time.perf_counter() - start, pd.Series((y - expected)[before])
        count, memory = len(rest), rest.autocorr()
        effective = count * (1 - memory) / (1 + memory)
        for months in MONTHS:
            after = use_at(panel, date, months).after[:, series]
            factor = student.ppf(0.975, count - 9) * (
                1.00286 + 0.03535 * months - 0.00024 * months**2
            )
            reach = (
                factor
                * rest.std(ddof=9)
                * np.sqrt(after.sum() * count / effective * (1 + 2 / effective))
            )
            rows.append(
                _scored(y[after], expected[after])
                | {
                    "months": months,
                    "half_width": 100 * reach / expected[after].sum(),
                    "seconds": seconds,
                }
            )
    return rows


def opendsm(panel: Panel, dates: pd.DatetimeIndex) -> list[dict]:
    table = pd.DataFrame(
        {"observed": panel.y[:, 0], "temperature": panel.known["temp"][:, 0]}, panel.times
    )
    with TemporaryDirectory() as folder:
        table.to_parquet(given := Path(folder, "days.parquet"))
        script, found = "benchmarks/peers/opendsm_daily.py", Path(folder, "expected.parquet")
        subprocess.run([PEER, script, given, found, *dates.strftime("%Y-%m-%d")], check=True)
        runs = pd.read_parquet(found).groupby("date")
    return [
        _scored(own["observed"], own["predicted"])
        | {"months": 12, "seconds": own["seconds"].iloc[0]}
        for _, own in runs
    ]


def _scored(y: np.ndarray, expected: np.ndarray) -> dict:
    error = np.sqrt(np.mean((expected - y) ** 2))
    return {
        "saved_pct": 100 - 100 * y.sum() / expected.sum(),
        "daily_error": 100 * error / y.mean(),
    }


def placebos(name: str, panel: Panel, dates: pd.DatetimeIndex) -> list[dict]:
    methods = {
        "previsio": lambda date: ours(panel, date, None),
        "previsio, one year's baseline": lambda date: ours(panel, date, 1),
        "degree days, one year's baseline": lambda date: standard(panel, date),
    }
    found = {
        label: [row for date in progress(dates, label) for row in run(date)]
        for label, run in methods.items()
    }
    if len(panel.ids) == 1 and PEER.exists():
        found["OpenDSM, one year's baseline"] = opendsm(panel, dates)
    return [
        {
            "data": name,
            "method": label,
            "months": months,
            "placebos": len(own),
            "mean_saved": own["saved_pct"].mean(),
            "median_saved": own["saved_pct"].median(),
            "mean_error": own["saved_pct"].abs().mean(),
            "daily_error": own["daily_error"].mean(),
            "holds_zero": 100 * (own["saved_pct"].abs() <= own["half_width"]).mean()
            + 0 * own["half_width"].mean(),
            "median_width": 2 * own["half_width"].median(),
            "planted_error": own["planted_error"].mean(),
            "seconds": own["seconds"].median(),
        }
        for label, rows in found.items()
        for months, own in pd.DataFrame(
            [{"half_width": np.nan, "planted_error": np.nan} | r for r in rows]
        ).groupby("months")
    ]


def chances(hours: pd.DataFrame) -> tuple[list[dict], list[dict]]:
    """Each week of 2013 and 2014, from one fit. The limit is passed on one day in five before."""
    start = int(hours["ds"].searchsorted(pd.Timestamp("2013-01-07")))
    peaks = hours.groupby(hours["ds"].dt.normalize())["y"].max()
    limit, model, held, days = peaks[:"2012"].quantile(0.8), Predictor(WEEK), [], []
    for end in progress(range(start, len(hours) - WEEK, WEEK), "weeks"):
        week = hours[end : end + WEEK]
        if end == start:
            model.fit(hours[end - 3 * 8760 : end], week.drop(columns="y"))
        else:
            model.update(hours[end - WEEK : end], week.drop(columns="y"))
        result = model.predict()
        whole = Questions().answered(result, []).summary.iloc[0]
        held.append(whole["peak_lo_80"] <= week["y"].max() <= whole["peak_hi_80"])
        days.append(Questions("day", limit).answered(result, []).summary)
    rows = pd.concat(days).set_index("ds")
    rows["passed"] = 100 * (peaks > limit)
    for day in rows.index:
        past = peaks[: day - pd.Timedelta(days=180)]
        is_near = np.abs((past.index.day_of_year - day.day_of_year + 182) % 365 - 182) <= 15
        rows.loc[day, "frequency"] = 100 * (past[is_near] > limit).mean()
    briers = {
        name: ((rows[name] - rows["passed"]) ** 2).mean() / 1e4 for name in ("p_above", "frequency")
    }
    figures = {
        "weeks": len(held),
        "80% interval of a week's peak covers": 100 * np.mean(held),
        "Brier score of a day's p_above": briers["p_above"],
        "Brier score of the past frequency at that time of year": briers["frequency"],
    }
    bins = pd.cut(rows["p_above"], [0, 5, 25, 50, 75, 95, 100.01], right=False).rename("range")
    table = rows.groupby(bins).agg(
        days=("passed", "size"), p_above=("p_above", "mean"), passed=("passed", "mean")
    )
    reliability = table.rename(lambda own: f"{own.left:.0f} to {own.right:.0f}").reset_index()
    return [
        {"figure": name, "value": value} for name, value in figures.items()
    ], reliability.to_dict("records")


def main(parts: list[str]) -> None:
    fetch_tasks()
    warnings.filterwarnings("ignore", "A refit is due|WARNING")
    hours = gefcom("2006").reset_index(drop=True)
    if "savings" in parts:
        codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
        weather = pd.read_parquet("data/processed/barcelona/weather.parquet")
        city = daily_panel(codes, 4, weather.rename(columns={"temperature": "temp"}), "ES-CT")
        rows = placebos(
            "gefcom2014",
            daily_panel(hours, 24, hours, "US"),
            pd.date_range("2007", "2014", freq="QS"),
        )
        rows += placebos("barcelona", city, pd.date_range("2020", "2023-07", freq="2QS"))
        show(rows, "decisions_savings")
    if "chances" in parts:
        figures, reliability = chances(hours)
        show(figures, "decisions_chances")
        show(reliability, "decisions_reliability")


if __name__ == "__main__":
    main(sys.argv[1:] or ["savings", "chances"])
