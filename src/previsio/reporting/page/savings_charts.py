"""The charts of one series' savings. Their tables are that series' rows of a `Savings`."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from previsio.reporting.page.charts import (
    Chart,
    Colour,
    Layer,
    Mark,
    round_for_page,
    to_milliseconds,
)

#: The use is averaged over a week, which hides the weekends. Most of its days must be known.
_WEEK_DAYS = 7
_FEWEST_DAYS_OF_WEEK = 4
#: A band of temperature with fewer days shows their weekdays more than their weather.
_FEWEST_DAYS_IN_BAND = 4
#: How the baseline's changes are marked. A trend has no one date, so it gets no mark.
_BASELINE_MARKS: dict[str, tuple[str, Colour]] = {
    "step": ("Step in the baseline", "purple"),
    "episode": ("One-off episode, left out", "grey"),
    "closure": ("Yearly closure", "amber"),
}


def chart_signature(signature: pd.DataFrame, unit: str) -> Chart | None:
    """Chart a mean day's use against temperature: before the works, after, and as expected.

    `signature` has one series' mean `temperature`, use `y` and `expected` use, in `unit`, and the
    count of `days`, by `period` and band of temperature. The result is the chart's data for the
    page's script, or None if under two bands have enough days.
    """
    bands = signature[signature["days"] >= _FEWEST_DAYS_IN_BAND].round({"temperature": 1})
    temperatures = sorted(set(bands["temperature"]))
    if len(temperatures) < 2:
        return None

    def trace(name: str, period: str, column: str, colour: Colour) -> Layer:
        means = bands[bands["period"] == period].groupby("temperature")[column].mean()
        values = round_for_page(means.reindex(temperatures))
        return {"kind": "line", "name": name, "colour": colour, "y": values, "joined": True}

    return {
        "title": "The use against the outdoor temperature, before the works and after",
        "unit": f"{unit} a day".strip(),
        "height": 260,
        "from_zero": True,
        "x": temperatures,
        "x_name": "Outdoor temperature",
        "layers": [
            {**trace("Before the works", "baseline", "y", "grey"), "dots": True},
            {**trace("Expected after", "after", "expected", "blue"), "dashed": True, "width": 1.4},
            {**trace("After the works", "after", "y", "green"), "dots": True},
        ],
    }


def chart_saving(
    daily: pd.DataFrame, events: pd.DataFrame, row: Mapping[Any, Any], level: float
) -> Chart:
    """Return the data of a chart of one series' cumulative saving since its works.

    `daily` has its actual use `y` and `expected` use by day, and `events` the non-routine events to
    mark. `row`, its row of the savings table, gives the interval at `level` percent on the last
    day.
    """
    after = daily[daily["period"] == "after"]

    def on_last_day(column: str) -> list[float | None]:
        return [*[None] * (len(after) - 1), *round_for_page([row[column]])]

    chart: Chart = {
        "title": "The saving as it adds up",
        "unit": row["unit"],
        "height": 240,
        "from_zero": True,
        "x": to_milliseconds(after["ds"]),
        "first_read": len(after) - 1,
        "layers": [
            {
                "kind": "line",
                "name": "Saved so far",
                "colour": "green",
                "y": round_for_page((after["expected"] - after["y"]).cumsum()),
            },
            {
                "kind": "points",
                "name": f"{level:g}% range of the works' effect",
                "colour": "ink",
                "y": on_last_day("saved"),
                "low": on_last_day(f"saved_lo_{level:g}"),
                "high": on_last_day(f"saved_hi_{level:g}"),
            },
        ],
        "marks": list(_mark_events(events[events["period"] == "after"])),
    }
    if "cumulative_money" in after:
        chart["also_read"] = {"Money saved so far": round_for_page(after["cumulative_money"])}
    return chart


def chart_use(daily: pd.DataFrame, events: pd.DataFrame, unit: str) -> Chart:
    """Return the data of a chart of one series' actual and expected use, as centred 7-day means.

    `daily` has `ds, y, expected`, in `unit`, and each day's `period`: "baseline", "works" or
    "after". The works are marked, and so are the `events`, the other changes in its use.
    """
    days = daily.set_index("ds")[["y", "expected"]].asfreq("D")
    weeks = days.rolling(_WEEK_DAYS, _FEWEST_DAYS_OF_WEEK, center=True).mean()
    weeks = weeks.where(days.notna())
    times = to_milliseconds(weeks.index)
    first_compared = int(days.index.searchsorted(daily["ds"][daily["period"] == "after"].min()))
    works: Mark = {"name": "The works", "x": times[first_compared], "colour": "green"}
    if (daily["period"] == "works").any():
        last_learnt = days.index.searchsorted(daily["ds"][daily["period"] == "baseline"].max())
        works |= {"x": times[last_learnt + 1], "end": times[first_compared - 1]}
    return {
        "title": "The actual and the expected use",
        "unit": f"{unit} a day".strip(),
        "from_zero": True,
        "x": times,
        "first_read": first_compared,
        "layers": [
            {"kind": "line", "name": "Expected", "y": round_for_page(weeks["expected"])},
            {
                "kind": "line",
                "name": "Actual",
                "colour": "ink",
                "width": 1.2,
                "y": round_for_page(weeks["y"]),
            },
        ],
        "marks": [*_mark_events(events), works],
    }


def _mark_events(events: pd.DataFrame) -> Iterator[Mark]:
    """Yield a chart's labelled line or shaded span for each change in use among `events`.

    `events` has `kind, start, end`, and the `period`: "baseline", or "after" the works. A trend in
    the baseline gets no mark. Times become milliseconds since 1970.
    """
    starts, ends = to_milliseconds(events["start"]), to_milliseconds(events["end"])
    for period, kind, start, end in zip(
        events["period"], events["kind"], starts, ends, strict=True
    ):
        colour: Colour = "red"
        if period == "after":
            name = "Meter read zero" if kind == "outage" else "Non-routine event"
        elif kind in _BASELINE_MARKS:
            name, colour = _BASELINE_MARKS[kind]
        else:
            continue
        mark: Mark = {"name": name, "x": start, "colour": colour}
        yield {**mark, "end": end} if end > start else mark
