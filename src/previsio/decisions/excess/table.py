"""The meters ranked by last week's excess, as a table and as printed lines."""

import numpy as np
import pandas as pd

from previsio.decisions.excess.usage import Usage
from previsio.decisions.quantity import Quantity, format_number
from previsio.runtime.arrays import Floats
from previsio.series import windows

#: An expected use under this share of the meter's mean is no base for a percentage.
_LEAST_BASE_SHARE = 0.1
#: The days of each meter that are kept for a chart: a quarter.
_CHARTED_DAYS = 91
_MOST_PRINTED = 5
_HEADINGS = {
    "actual": "Used",
    "expected": "Expected",
    "excess": "Excess",
    "excess_pct": "%",
    "cost": "Cost",
    "night_excess_pct": "Night %",
    "cumulative_excess": "So far",
}


def rank_excess(usage: Usage, nights: Usage | None) -> pd.DataFrame:
    """Rank the meters by last week's excess, their actual less their expected use, or by its cost.

    `usage` has both as days x series, and `nights` the same for the nights alone, if known. The
    result has a row for each meter with a day to compare in that week, which starts at `ds`.
    `since` is the day on which its present run of excess began, and the cumulative columns count
    from there. Amounts are in the data's unit. docs/weekly.md lists the columns.
    """
    dates = usage.days.dates
    excess = usage.actual - usage.expected
    is_in_run = np.arange(len(dates))[:, None] >= usage.excess_from
    actual, expected = _sum_last_week(usage)
    columns = {
        "unique_id": usage.days.task.panel.ids,
        "ds": dates[-7:][0],
        "days": np.count_nonzero(~np.isnan(excess[-7:]), axis=0),
        "actual": actual,
        "expected": expected,
        "excess": actual - expected,
        "excess_pct": _compute_last_week_percent(usage),
        "since": dates.append(pd.DatetimeIndex([pd.NaT]))[usage.excess_from],
        "cumulative_excess": np.nansum(excess * is_in_run, axis=0),
    }
    if usage.prices is not None:
        costs = usage.value_excess(usage.expected)
        columns["cost"] = np.nansum(costs[-7:], axis=0)
        columns["cumulative_cost"] = np.nansum(costs * is_in_run, axis=0)
    if nights is not None:
        night_actual, night_expected = _sum_last_week(nights)
        columns["night_excess"] = night_actual - night_expected
        columns["night_excess_pct"] = _compute_last_week_percent(nights)
    table = pd.DataFrame(columns).query("days > 0")
    order = "cost" if "cost" in table else "excess"
    return table.sort_values(order, ascending=False, kind="stable", ignore_index=True)


def list_recent_days(usage: Usage) -> pd.DataFrame:
    """Return `unique_id, ds, actual, expected`: each meter's daily use over the last 91 days.

    `expected` is the use that the meter's baseline model gives. A meter with none is left out.
    """
    ids = np.array(usage.days.task.panel.ids)[usage.has_baseline]
    dates = usage.days.dates[-_CHARTED_DAYS:]
    keys = pd.MultiIndex.from_product([ids.tolist(), dates], names=["unique_id", "ds"])
    columns = {
        name: values[-_CHARTED_DAYS:, usage.has_baseline].T.ravel()
        for name, values in (("actual", usage.actual), ("expected", usage.expected))
    }
    return pd.DataFrame(columns, keys).reset_index()


def describe_excess(table: pd.DataFrame, quantity: Quantity) -> list[str]:
    """Return lines to print: a heading, and the five meters with the most use above their baseline.

    `table` has a row for each meter's last week, already ranked, and `quantity` has the unit.
    """
    if table.empty:
        return []
    unit = f", in {quantity.unit}" if quantity.unit else ""
    top = table.head(_MOST_PRINTED)
    cells = top.filter(list(_HEADINGS)).map(format_number, na_action="ignore")
    for column in cells.filter(like="_pct"):
        cells[column] = top[column].map("{:+z,.0f}".format, na_action="ignore")
    cells["cumulative_excess"] = cells["cumulative_excess"].where(top["since"].notna())
    cells = cells.rename(columns=_HEADINGS).assign(Since=top["since"].dt.strftime("%Y-%m-%d"))
    text = cells.astype(object).fillna("").set_axis(top["unique_id"].tolist()).to_string()
    lines = [f"The excess over the baseline in the week from {top['ds'][0]:%Y-%m-%d}{unit}:"]
    lines += [line.rstrip() for line in text.split("\n")]
    if len(table) > len(top):
        lines.append(f"These are the first {len(top)} of {len(table):,} series.")
    return lines


def _sum_last_week(usage: Usage) -> tuple[Floats, Floats]:
    """Return each series' actual and expected use, over the last week's days that have both."""
    week = np.array([usage.actual[-7:], usage.expected[-7:]])
    actual, expected = np.where(np.isnan(week).any(axis=0), 0, week).sum(axis=1)
    return actual, expected


def _compute_last_week_percent(usage: Usage) -> Floats:
    """Return each series' last week of actual less expected use, in percent of the expected.

    It is NaN where the expected use is under a tenth of the series' mean for as many days.
    """
    actual, expected = _sum_last_week(usage)
    day_count = np.count_nonzero(~np.isnan(usage.actual + usage.expected)[-7:], axis=0)
    is_base = expected > _LEAST_BASE_SHARE * day_count * windows.mean(np.abs(usage.actual))
    return 100 * windows.divide_or_nan(actual - expected, np.where(is_base, expected, np.nan))
