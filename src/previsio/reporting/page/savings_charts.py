"""The charts of one series' savings."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from previsio.reporting.page.charts import Chart, round_for_page, to_milliseconds

#: The use's chart opens on so much of the baseline, to show each season once.
_BASELINE_SHOWN = pd.Timedelta(days=365)


def chart_use(daily: pd.DataFrame, unit: str) -> Chart:
    """Chart a series' actual and expected use, as weekly means of its rows of `Savings.daily`."""
    days = daily.set_index("ds")[["y", "expected"]].asfreq("D")
    weeks = days.rolling(7, 4, center=True).mean()
    times = to_milliseconds(weeks.index)
    compared_from = daily["ds"][daily["period"] == "after"].min()
    first = daily["ds"][daily["period"] == "baseline"].max() - _BASELINE_SHOWN
    first_index, compared_index = weeks.index.searchsorted([first, compared_from])
    return {
        "title": "The actual and the expected use",
        "unit": f"{unit} a day".strip(),
        "x": times,
        "window": [times[first_index], times[-1]],
        "first_read": int(compared_index),
        "layers": [
            {"kind": "line", "name": "Expected", "y": round_for_page(weeks["expected"])},
            {
                "kind": "line",
                "name": "Actual",
                "colour": "ink",
                "width": 1.4,
                "y": round_for_page(weeks["y"]),
            },
        ],
        "marks": [{"name": "Compared from here", "x": times[compared_index]}],
    }


def chart_saving(daily: pd.DataFrame, row: Mapping[Any, Any], unit: str) -> Chart:
    """Chart a series' saving as it adds up. `row` is its row of `Savings.table`."""
    after = daily[daily["period"] == "after"]

    def on_last_day(column: str) -> list[float | None]:
        return [*[None] * (len(after) - 1), *round_for_page([row[column]])]

    return {
        "title": "The saving as it adds up",
        "unit": unit,
        "height": 200,
        "x": to_milliseconds(after["ds"]),
        "layers": [
            {
                "kind": "line",
                "name": "Saved so far",
                "colour": "green",
                "y": round_for_page((after["expected"] - after["y"]).cumsum()),
            },
            {
                "kind": "points",
                "name": "95% interval",
                "colour": "green",
                "y": on_last_day("saved"),
                "low": on_last_day("saved_lo_95"),
                "high": on_last_day("saved_hi_95"),
            },
        ],
    }
