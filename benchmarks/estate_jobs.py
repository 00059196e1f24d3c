"""Two of an energy analyst's jobs on real buildings: next year's budget, and the days over a limit.

With `--earlier` both are run a year before, on the data to develop on, and nothing is written.
"""

import sys

import numpy as np
import pandas as pd

import previsio
from benchmarks import estate
from benchmarks.field_tasks import melt_meters, select_hourly_buildings
from benchmarks.measure import save_table
from previsio.predictor.sums import summarize_periods

#: The fortnights whose daily peaks are forecast, from one fit.
FORTNIGHTS = 8
FORTNIGHT_HOURS = 14 * 24
#: Each building's limit is this quantile of its earlier daily peaks.
LIMIT_QUANTILE = 0.9


def main(arguments: list[str]) -> None:
    estate.fetch_estate()
    year = 2014 if "--earlier" in arguments else 2015
    electricity, gas = estate.read_daily_electricity(), estate.read_daily_gas()
    budgets = [
        {"meters": "electricity"} | score_budget(electricity, 2012, year),
        *({"meters": "gas"} | score_budget(gas, first, year) for first in range(2013, year)),
    ]
    peaks = [score_peaks(year)]
    if arguments:
        print(pd.DataFrame(budgets).round(1).T, pd.DataFrame(peaks).round(3).T, sep="\n")
    else:
        save_table(budgets, "estate_budget")
        save_table(peaks, "estate_peaks")


def score_budget(use: pd.DataFrame, first_year: int, year: int) -> dict[str, float]:
    """Forecast each meter's total of `year` from the years before, with only their temperature.

    `use` is days x meters. A year's true total is its mean day times 365. Errors are percentages.
    """
    history = melt_meters(use[str(first_year) : str(year - 1)], estate.read_daily_temperature())
    result = previsio.forecast(history, 365, holidays="GB", target="y", id="unique_id")
    (totals,) = summarize_periods(result.fitted, [80], np.array([0]))
    totals = totals.set_index("unique_id")
    actual, last_year = (365 * use.loc[str(each)].mean()[totals.index] for each in (year, year - 1))
    errors = 100 * (totals["total"] / actual - 1)
    low, high = totals["total_lo_80"], totals["total_hi_80"]
    return {
        "years": year - first_year,
        "median_absolute_error": errors.abs().median(),
        "that_of_last_year": (100 * (last_year / actual - 1)).abs().median(),
        "median_error": errors.median(),
        "coverage_80": 100 * actual.between(low, high).mean(),
        "median_half_width": (100 * (high - low) / 2 / actual).median(),
    }


def score_peaks(year: int) -> dict[str, float]:
    """Forecast each day's peak and chance of a breach, in the fortnights up to May of `year`."""
    use = select_hourly_buildings(f"{year - 1}-01", f"{year}-05")
    table = melt_meters(use, estate.read_hourly_weather()["temperature"])
    daily_peaks = use.tz_localize(None).resample("D").max()
    starts = use.index.tz_localize(None)[-FORTNIGHTS * FORTNIGHT_HOURS :: FORTNIGHT_HOURS]
    limits = daily_peaks[daily_peaks.index < starts[0]].quantile(LIMIT_QUANTILE)
    predictor = previsio.Predictor(FORTNIGHT_HOURS, holidays="GB")
    days = []
    for start in starts:
        rows = table[table["ds"] < start + pd.Timedelta(hours=FORTNIGHT_HOURS)]
        rows = rows.assign(y=rows["y"].where(rows["ds"] < start))
        fitted = (predictor.fit if start == starts[0] else predictor.update)(rows).predict().fitted
        by_step = np.tile(limits[fitted.task.panel.ids], (FORTNIGHT_HOURS, 1))
        (by_day,) = summarize_periods(
            fitted, [80], np.arange(0, FORTNIGHT_HOURS, 24), limits=by_step
        )
        days.append(by_day.assign(ds=start + pd.to_timedelta(by_day["step"] - 1, "h")))
    outcomes = melt_meters(daily_peaks)
    days = pd.concat(days).merge(outcomes, on=["unique_id", "ds"]).dropna(subset="y")
    is_breach = days["y"] > days["unique_id"].map(limits)
    chances = days["p_above"] / 100
    return {
        "days": len(days),
        "expected_breaches": chances.sum(),
        "observed_breaches": is_breach.sum(),
        "expected_over_observed": chances.sum() / is_breach.sum(),
        "brier_score": ((chances - is_breach) ** 2).mean(),
        "under_lo_80": 100 * (days["y"] < days["peak_lo_80"]).mean(),
        "over_hi_80": 100 * (days["y"] > days["peak_hi_80"]).mean(),
    }


if __name__ == "__main__":
    main(sys.argv[1:])
