"""What the savings page shows: a view of each series, and a portfolio's table of them all.

savings.html lays it out, and savings.js shows one view at a time.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.savings.events import Event
from previsio.decisions.savings.result import Savings
from previsio.predictor.findings import format_names
from previsio.reporting.page import savings_words as words
from previsio.reporting.page.charts import round_for_page
from previsio.reporting.page.savings_charts import chart_saving, chart_signature, chart_use
from previsio.reporting.page.savings_words import Row
from previsio.series.units import find_unit_in_name

#: The largest series get charts until they hold so many days, which take about 4 MB.
_MOST_CHARTED_DAYS = 120_000
#: Columns that a table lacks if no price was given, or if it was stored in format 1.
_OPTIONAL_NUMBERS = (
    "money money_lo_{level:g} money_hi_{level:g} fit_uncertainty fit_uncertainty_pct "
    "normal_year_saved normal_year_saved_pct heating_balance_point cooling_balance_point"
)
#: The lines of the verdict that only point to what the page has in full.
_POINTER = re.compile(r"(gives|list) all [\d,]+")


def build_savings_content(savings: Savings) -> dict[str, Any]:
    """Return the variables of the template savings.html, for an estimate of energy savings.

    `views` has the words and charts of each series or total with days to compare. `portfolio` is
    the table of them all, or None for a lone series, and `tally` counts their conclusions.
    """
    table = _complete_table(savings)
    events_of = _split_by_series(savings.events, [column.name for column in fields(Event)])
    fit_of = _split_by_series(savings.fit, ["statistic", "within_limit"])
    signature_of = _split_by_series(savings.signature, ["temperature", "days"])
    daily_of = _split_by_series(savings.daily, ["ds", "period"])
    *cautions, disclaimer = _list_cautions(savings)

    views, table_rows = [], []
    for row in table.to_dict("records"):
        name = row["unique_id"]
        events, fit = events_of(name), fit_of(name)
        table_rows.append(_tabulate_series(row, events, fit, savings.level))
        if not row["days"]:
            continue
        view = _describe_series(row, daily_of(name), events, fit, savings.level)
        view["cautions"] = [line for line in cautions if _concerns(line, name) or len(table) == 1]
        if row["is_total"]:
            is_part = (table["fuel"] == row["fuel"]) & (table["unit"] == row["unit"])
            view["cautions"] += _point_to_events(table[is_part])
        if row["is_charted"]:
            view["saving_chart"] = chart_saving(daily_of(name), events, row, savings.level)
        if row["is_charted"] and not row["is_staggered"]:
            view["signature_chart"] = chart_signature(signature_of(name), row["unit"])
            view["use_chart"] = chart_use(daily_of(name), events, row["unit"])
        views.append(view)

    portfolio = {"rows": table_rows, "level": savings.level, "unit": savings.unit}
    return {
        "views": views,
        "portfolio": portfolio if len(table) > 1 else None,
        "tally": _tally_conclusions(table[~table["is_total"]]),
        "cautions": _point_to_events(table) + cautions,
        "disclaimer": disclaimer,
        "notes": savings.notes,
        "level": f"{savings.level:g}",
        "has_money": table["money"].notna().any(),
        # A lone series is often named after its column of values, which tells a reader nothing.
        "shows_names": len(table) > 1 or not _is_name_of_values(table["unique_id"].iloc[0]),
    }


def _complete_table(savings: Savings) -> pd.DataFrame:
    """Return `savings.table` with every optional column, each row's `cause`, and four flags.

    `is_total` marks the sums, `is_staggered` those whose parts have different dates of works,
    `is_charted` the rows whose charts fit in the page, and `has_events` those with an event since
    their works.
    """
    table = savings.table
    low, high = (table[f"saved_{side}_{savings.level:g}"] for side in ("lo", "hi"))
    defaults = dict.fromkeys(_OPTIONAL_NUMBERS.format(level=savings.level).split(), np.nan) | {
        "fuel": "",
        "unit": savings.unit,
        "since": None,
        "conclusion": np.select(
            [low.isna(), low > 0, high < 0], ["no data", "saving", "rise"], "unclear"
        ),
        "cause": savings.findings.get("cause", ""),
    }
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})

    # A total is the last row of its fuel and unit, whatever the series are called.
    kinds = table[table["days"] > 0].groupby(["fuel", "unit"])
    is_last = (kinds.cumcount(ascending=False) == 0) & (kinds.cumcount() > 0)
    is_total = is_last.reindex(table.index, fill_value=False)
    date_counts = kinds["since"].transform("nunique").reindex(table.index)
    largest_first = table["expected"].abs().mask(is_total, np.inf).sort_values(ascending=False)
    day_counts = table["unique_id"].map(savings.daily["unique_id"].value_counts())
    events = savings.events.reindex(columns=["unique_id", "period"])
    return table.assign(
        has_events=table["unique_id"].isin(events["unique_id"][events["period"] == "after"]),
        is_total=is_total,
        is_staggered=is_total & (date_counts > 1),
        is_charted=day_counts[largest_first.index].cumsum() <= _MOST_CHARTED_DAYS,
    )


def _split_by_series(table: pd.DataFrame, columns: list[str]) -> Callable[[str], pd.DataFrame]:
    """Return a function from a series' name to its rows. With none, it gives just `columns`."""
    parts = dict(iter(table.groupby("unique_id"))) if len(table) else {}
    no_rows = pd.DataFrame(columns=columns)
    return lambda name: parts.get(name, no_rows)


def _describe_series(
    row: Row, daily: pd.DataFrame, events: pd.DataFrame, fit: pd.DataFrame, level: float
) -> dict[str, Any]:
    """Return the texts and flags of one series' view on the savings page, by template variable.

    `row` is its row of the savings table. `daily`, `events` and `fit` are its days, the other
    changes in its use, and its baseline's statistics. `level` is that of the intervals, in percent.
    """
    # A step or a trend in the baseline moves what is expected, so the answers rest on it.
    needs_check = (events["period"] == "after") | events["kind"].isin(["step", "trend"])
    return {
        "name": row["unique_id"],
        "is_total": row["is_total"],
        "is_staggered": row["is_staggered"],
        "is_charted": row["is_charted"],
        "conclusion": row["conclusion"],
        "lead": words.describe_use(row),
        "compared": _describe_period(daily, "after"),
        "baseline": _describe_period(daily, "baseline"),
        "answers": [words.answer_amount(row, level), words.answer_cause(row, level)],
        "fit_verdict": words.judge_fit(fit) if len(fit) else "",
        "checks": words.list_checks(fit),
        "balance_points": words.describe_balance_points(row),
        "events_to_check": list(events["message"][needs_check]),
        "other_events": list(events["message"][~needs_check]),
    }


def _describe_period(daily: pd.DataFrame, period: str) -> str:
    days = daily["ds"][daily["period"] == period]
    ends = [days.min(), days.max()] if len(days) else []
    return " to ".join(f"{day.day} {day:%B %Y}" for day in ends)


def _tabulate_series(
    row: Row, events: pd.DataFrame, fit: pd.DataFrame, level: float
) -> dict[str, Any]:
    """Return one series' row of the page's table of all savings, for its script to read.

    `row` is its row of the savings table, `events` has the other changes in its use, and `fit` its
    baseline's statistics, of which `limitsMet` are within their usual limits. `low` and `high`
    bound the saved amount at `level` percent.
    """
    columns = {"saved": "saved", "percent": "saved_pct", "money": "money"}
    columns |= {"low": f"saved_lo_{level:g}", "high": f"saved_hi_{level:g}"}
    return {
        "name": row["unique_id"],
        "isTotal": row["is_total"],
        "hasView": row["days"] > 0,
        "unit": row["unit"],
        "since": None if pd.isna(row["since"]) or row["is_staggered"] else row["since"],
        **dict(zip(columns, round_for_page([row[name] for name in columns.values()]), strict=True)),
        "conclusion": row["conclusion"],
        "verdict": words.CONCLUSIONS[row["conclusion"]][0],
        "limitsMet": int(fit["within_limit"].sum()) if len(fit) else None,
        "limits": len(fit),
        "events": list(events["message"][events["period"] == "after"]),
    }


def _tally_conclusions(table: pd.DataFrame) -> str:
    """Count the series by their conclusion, as in "Saving: 3. Cannot tell: 9."."""
    counts = Counter(table["conclusion"])
    labels = {label: counts[key] for key, (label, _) in words.CONCLUSIONS.items()}
    return " ".join(f"{label}: {count:,}." for label, count in labels.items() if count)


def _list_cautions(savings: Savings) -> list[str]:
    """Return the general cautions among a savings verdict's lines, without the prefix "WARNING".

    Lines that start with a series' name, or only point to a fuller list, are left out. The last
    line is the disclaimer that the saving is an estimate.
    """
    prefixes = tuple(f"{name}: " for name in savings.table["unique_id"])
    lines = [line.removeprefix("WARNING: ") for line in savings.verdict]
    return [
        line[:1].upper() + line[1:]
        for line in lines
        if not line.startswith(prefixes) and not _POINTER.search(line)
    ]


def _point_to_events(table: pd.DataFrame) -> list[str]:
    """Return a caution that names the table's series with non-routine events, or else none."""
    names = format_names(table["unique_id"][table["has_events"]])
    return [f"Check the non-routine events of: {names}."] if names else []


def _concerns(caution: str, name: str) -> bool:
    """Tell whether a caution lists that series after its colon, or is about all series."""
    _, colon, listed = caution.partition(": ")
    return not colon or f", {name}," in f", {listed.removesuffix('.').replace(' and ', ', ')},"


def _is_name_of_values(name: str) -> bool:
    return name == "y" or bool(find_unit_in_name(name))
