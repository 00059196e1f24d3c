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

from benchmarks.measure import save_table
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import read_gefcom, sum_by_day
from previsio import Predictor
from previsio.decisions.questions import Questions
from previsio.decisions.savings.baseline import predict_baseline, predict_by_degree_days
from previsio.decisions.savings.estimate import DailyUse, compare_with_baseline
from previsio.predictor.reading import read_task
from previsio.reading.options import Options
from previsio.runtime.progress import show_progress
from previsio.series.panel import Panel

#: The lengths of the reporting period, after each placebo date.
MONTHS = (3, 6, 12)
#: The share of the use that is taken away after the date, for the estimate to find.
PLANTED_SAVING = 0.1
WEEK = 168
#: An intercept, two slopes and six weekdays.
DEGREE_DAY_PARAMETERS = 9
OPENDSM_PYTHON = Path(".venv-opendsm/bin/python")


def build_daily_panel(
    rows: pd.DataFrame, steps: int, weather: pd.DataFrame, holidays: str
) -> Panel:
    """Return the daily sums of the long table `rows`, with the mean of `weather`'s column `temp`.

    Only days with all their `steps` values count. `holidays` is a place, such as "US".
    """
    temperature = weather.groupby(weather["ds"].dt.normalize())["temp"].mean()
    table = sum_by_day(rows, steps).join(temperature, on="ds")
    panel = read_task(table, 1, Options(holidays=holidays))[1].panel
    return replace(panel, known={**panel.known, **panel.past}, past={})


def split_at(panel: Panel, date: pd.Timestamp, months: int, years: int | None = None) -> DailyUse:
    """Mark the baseline days, in the `years` before `date`, and the reporting days after it.

    The reporting period lasts `months`. With no `years`, the baseline is all the earlier days.
    """
    times = panel.times.to_numpy()[:, None]
    is_observed = ~np.isnan(panel.y + panel.known["temp"])
    is_baseline = (times >= date - pd.DateOffset(years=years or 99)) & (times < date)
    is_reporting = (times >= date) & (times < date + pd.DateOffset(months=months))
    return DailyUse(panel, is_observed & is_baseline, is_observed & is_reporting, "temp")


def estimate_with_previsio(panel: Panel, date: pd.Timestamp, years: int | None) -> list[dict]:
    """Return previsio's saving at a placebo date, as a row for each series and each of `MONTHS`.

    The baseline is fitted on the `years` before the date, or on all. `planted_error` is the miss,
    in percentage points, when `PLANTED_SAVING` is taken from the later use.
    """
    start = time.perf_counter()
    baseline = predict_baseline(panel, split_at(panel, date, 12, years).before, "temp", None)
    seconds = time.perf_counter() - start
    untested = np.full(panel.y.shape, np.nan)
    rows = []
    for months in MONTHS:
        use = split_at(panel, date, months, years)
        lowered = replace(panel, y=np.where(use.after, (1 - PLANTED_SAVING) * panel.y, panel.y))
        placebo = compare_with_baseline(use, baseline, untested).table[: len(panel.ids)]
        planted = compare_with_baseline(replace(use, panel=lowered), baseline, untested).table[
            : len(panel.ids)
        ]
        errors = np.where(use.after, baseline.values - panel.y, np.nan)
        rmse = np.sqrt(np.nanmean(errors**2, axis=0))
        rows += placebo.assign(
            months=months,
            half_width=placebo["saved_pct_hi_95"] - placebo["saved_pct"],
            planted_error=(planted["saved_pct"] - 100 * PLANTED_SAVING).abs(),
            daily_error=100 * rmse * placebo["days"] / placebo["actual"],
            seconds=seconds,
        ).to_dict("records")
    return rows


def estimate_with_degree_days(panel: Panel, date: pd.Timestamp) -> list[dict]:
    """Return CalTRACK's saving at a placebo date, as a row for each series and each of `MONTHS`.

    The baseline is a regression on degree days and weekdays, over the year before. The 95% interval
    is CalTRACK's fractional savings uncertainty, which allows for the residuals' autocorrelation.
    """
    weekdays = np.eye(7)[panel.times.day_of_week][:, 1:]
    temperature = panel.known["temp"][:, 0]
    rows = []
    for series, y in enumerate(panel.y.T):
        start = time.perf_counter()
        before = split_at(panel, date, 12, 1).before[:, series]
        baseline_use = np.where(before, y, np.nan)
        expected = predict_by_degree_days(baseline_use, temperature, np.arange(len(y)), weekdays)
        seconds = time.perf_counter() - start
        residuals = pd.Series((y - expected)[before])
        days = len(residuals)
        autocorrelation = residuals.autocorr()
        effective_days = days * (1 - autocorrelation) / (1 + autocorrelation)
        t_value = student.ppf(0.975, days - DEGREE_DAY_PARAMETERS)
        for months in MONTHS:
            after = split_at(panel, date, months).after[:, series]
            length_correction = 1.00286 + 0.03535 * months - 0.00024 * months**2
            margin = (
                t_value
                * length_correction
                * residuals.std(ddof=DEGREE_DAY_PARAMETERS)
                * np.sqrt(after.sum() * days / effective_days * (1 + 2 / effective_days))
            )
            half_width = 100 * margin / expected[after].sum()
            scores = _score_baseline(y[after], expected[after])
            rows.append(scores | {"months": months, "half_width": half_width, "seconds": seconds})
    return rows


def estimate_with_opendsm(panel: Panel, dates: pd.DatetimeIndex) -> list[dict]:
    """Return OpenDSM's saving in the year after each placebo date, for a panel of one series."""
    table = pd.DataFrame(
        {"observed": panel.y[:, 0], "temperature": panel.known["temp"][:, 0]}, panel.times
    )
    with TemporaryDirectory() as folder:
        days_file = Path(folder, "days.parquet")
        expected_file = Path(folder, "expected.parquet")
        table.to_parquet(days_file)
        command = [OPENDSM_PYTHON, "benchmarks/peers/opendsm_daily.py", days_file, expected_file]
        subprocess.run([*command, *dates.strftime("%Y-%m-%d")], check=True)
        years = pd.read_parquet(expected_file).groupby("date")
    return [
        _score_baseline(year["observed"], year["predicted"])
        | {"months": 12, "seconds": year["seconds"].iloc[0]}
        for _, year in years
    ]


def _score_baseline(y: np.ndarray, expected: np.ndarray) -> dict:
    """Return the saving, as a percentage of `expected`, and the RMSE, as one of the mean of `y`."""
    error = np.sqrt(np.mean((expected - y) ** 2))
    return {
        "saved_pct": 100 - 100 * y.sum() / expected.sum(),
        "daily_error": 100 * error / y.mean(),
    }


def score_placebos(name: str, panel: Panel, dates: pd.DatetimeIndex) -> list[dict]:
    """Estimate savings at dates when nothing was done, and sum up each method and length of period.

    `name` labels the data in the rows.
    """
    methods = {
        "previsio": lambda date: estimate_with_previsio(panel, date, None),
        "previsio, one year's baseline": lambda date: estimate_with_previsio(panel, date, 1),
        "degree days, one year's baseline": lambda date: estimate_with_degree_days(panel, date),
    }
    estimates = {
        method: [row for date in show_progress(dates, method) for row in estimate(date)]
        for method, estimate in methods.items()
    }
    if len(panel.ids) == 1 and OPENDSM_PYTHON.exists():
        estimates["OpenDSM, one year's baseline"] = estimate_with_opendsm(panel, dates)
    blanks = {"half_width": np.nan, "planted_error": np.nan}  # Not every method gives these.
    return [
        {"data": name, "method": method, "months": months, **_summarise_estimates(period)}
        for method, rows in estimates.items()
        for months, period in pd.DataFrame([blanks | row for row in rows]).groupby("months")
    ]


def _summarise_estimates(estimates: pd.DataFrame) -> dict[str, float]:
    """Sum up placebo savings, whose true value is zero. `holds_zero` is the intervals' coverage."""
    saved = estimates["saved_pct"]
    half_width = estimates["half_width"]
    has_intervals = half_width.notna().any()
    return {
        "placebos": len(estimates),
        "mean_saved": saved.mean(),
        "median_saved": saved.median(),
        "mean_error": saved.abs().mean(),
        "daily_error": estimates["daily_error"].mean(),
        "holds_zero": 100 * (saved.abs() <= half_width).mean() if has_intervals else np.nan,
        "median_width": 2 * half_width.median(),
        "planted_error": estimates["planted_error"].mean(),
        "seconds": estimates["seconds"].median(),
    }


def score_peaks_and_limits(hours: pd.DataFrame) -> tuple[list[dict], list[dict]]:
    """Forecast each week of 2013 and 2014 from one fit, and score its peak and `p_above`.

    `hours` is the hourly load. The limit is the daily peak that one earlier day in five passed.
    Return the rows of two tables: the coverage and Brier scores, and the reliability of `p_above`.
    """
    start = int(hours["ds"].searchsorted(pd.Timestamp("2013-01-07")))
    daily_peaks = hours.groupby(hours["ds"].dt.normalize())["y"].max()
    limit = daily_peaks[:"2012"].quantile(0.8)
    model = Predictor(WEEK)
    peak_is_covered = []
    daily_summaries = []
    for end in show_progress(range(start, len(hours) - WEEK, WEEK), "weeks"):
        week = hours[end : end + WEEK]
        if end == start:
            model.fit(hours[end - 3 * 8760 : end], week.drop(columns="y"))
        else:
            model.update(hours[end - WEEK : end], week.drop(columns="y"))
        result = model.predict()
        summary = Questions().answer(result, []).summary.iloc[0]
        peak_is_covered.append(summary["peak_lo_80"] <= week["y"].max() <= summary["peak_hi_80"])
        daily_summaries.append(Questions("day", limit).answer(result, []).summary)
    days = pd.concat(daily_summaries).set_index("ds")
    days["passed"] = 100 * (daily_peaks > limit)
    climatology = [_compute_past_frequency(daily_peaks > limit, day) for day in days.index]

    def compute_brier_score(percentages: pd.Series | list[float]) -> float:
        return ((days["passed"] - percentages) ** 2).mean() / 100**2

    figures = {
        "weeks": len(peak_is_covered),
        "80% interval of a week's peak covers": 100 * np.mean(peak_is_covered),
        "Brier score of a day's p_above": compute_brier_score(days["p_above"]),
        "Brier score of the past frequency at that time of year": compute_brier_score(climatology),
    }
    figure_rows = [{"figure": name, "value": value} for name, value in figures.items()]
    return figure_rows, _tabulate_reliability(days)


def _compute_past_frequency(passed_limit: pd.Series, day: pd.Timestamp) -> float:
    """Return the percentage of days within 15 of this date, in earlier years, that passed."""
    past = passed_limit[: day - pd.Timedelta(days=180)]
    days_apart = np.abs((past.index.day_of_year - day.day_of_year + 182) % 365 - 182)
    return 100 * past[days_apart <= 15].mean()


def _tabulate_reliability(days: pd.DataFrame) -> list[dict]:
    """Bin the days by `p_above`, and give each bin's mean beside the percentage that `passed`."""
    bins = pd.cut(days["p_above"], [0, 5, 25, 50, 75, 95, 100.01], right=False).rename("range")
    table = days.groupby(bins).agg(
        days=("passed", "size"), p_above=("p_above", "mean"), passed=("passed", "mean")
    )
    table = table.rename(lambda bounds: f"{bounds.left:.0f} to {bounds.right:.0f}")
    return table.reset_index().to_dict("records")


def main(parts: list[str]) -> None:
    fetch_tasks()
    warnings.filterwarnings("ignore", "A refit is due|WARNING")
    hours = read_gefcom("2006").reset_index(drop=True)
    if "savings" in parts:
        codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
        weather = pd.read_parquet("data/processed/barcelona/weather.parquet")
        city = build_daily_panel(codes, 4, weather.rename(columns={"temperature": "temp"}), "ES-CT")
        rows = score_placebos(
            "gefcom2014",
            build_daily_panel(hours, 24, hours, "US"),
            pd.date_range("2007", "2014", freq="QS"),
        )
        rows += score_placebos("barcelona", city, pd.date_range("2020", "2023-07", freq="2QS"))
        save_table(rows, "decisions_savings")
    if "chances" in parts:
        figures, reliability = score_peaks_and_limits(hours)
        save_table(figures, "decisions_chances")
        save_table(reliability, "decisions_reliability")


if __name__ == "__main__":
    main(sys.argv[1:] or ["savings", "chances"])
