"""The chances of a peak and of a limit, on GEFCom2014's load."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.measure import save_table
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import read_gefcom
from previsio import Predictor
from previsio.decisions.questions import Questions
from previsio.runtime.progress import show_progress

WEEK = 168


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


def main() -> None:
    fetch_tasks()
    warnings.filterwarnings("ignore", "A refit is due|WARNING")
    figures, reliability = score_peaks_and_limits(read_gefcom("2006").reset_index(drop=True))
    save_table(figures, "decisions_chances")
    save_table(reliability, "decisions_reliability")


if __name__ == "__main__":
    main()
