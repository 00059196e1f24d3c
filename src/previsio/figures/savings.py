"""A series' use beside what was expected, and its savings as they add up."""

from io import BytesIO

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from previsio.figures.canvas import BLUE, GREEN, INK, RED, canvas, with_commas

_BASELINE_SHOWN = pd.Timedelta(days=400)


def savings_figure(daily: pd.DataFrame, row: pd.Series, unit: str) -> bytes:
    """As a PNG, from one series' rows of `Savings.daily` and of its table."""
    after = daily[daily["period"] == "after"].set_index("ds")
    start = daily["ds"][daily["period"] == "baseline"].max() - _BASELINE_SHOWN
    days = daily[daily["ds"] >= start].set_index("ds")[["y", "expected"]].asfreq("D")
    weeks, content = days.rolling(7, 4, center=True).mean(), BytesIO()
    with canvas(None, str(row["unique_id"]), False, (8, 5)) as figure:
        use, saved = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        use.plot(weeks["expected"], color=BLUE, label="expected")
        use.plot(weeks["y"], color=INK, linewidth=1, label="actual")
        use.axvline(after.index[0], color=RED, linestyle="--", label="compared from here")
        use.set_ylabel(f"{unit or 'Use'} a day (weekly mean)")
        use.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
        saved.plot((after["expected"] - after["y"]).cumsum(), color=GREEN)
        reach = row["saved_hi_95"] - row["saved"]
        saved.errorbar(
            after.index[-1:],
            row["saved"],
            reach,
            fmt="o",
            color=GREEN,
            capsize=4,
            label="95% interval",
        )
        saved.axhline(0, color=INK, linewidth=0.8)
        saved.set_ylabel(f"Saved so far{f' ({unit})' * bool(unit)}")
        saved.legend(loc="upper left")
        saved.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
        with_commas(use.yaxis, saved.yaxis)
        figure.savefig(content, format="png")
    return content.getvalue()
