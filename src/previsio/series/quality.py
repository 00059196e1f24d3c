"""What is wrong with a table's data: gaps, duplicates, flat runs, spikes and level shifts.

This looks at whole series, both ways in time, so no model may use it.

Series whose level breaks while their sum holds, as when meters are assigned to other areas.
"""

from typing import Literal

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.clocks import on_both_clocks
from previsio.series.frames import KEYS, to_panel, with_text_ids
from previsio.series.keys import positions, repeated
from previsio.series.kinds import is_sparse
from previsio.series.panel import Panel
from previsio.series.transform import Transform

ISSUES = ["gap", "duplicate", "flat_run", "spike", "level_shift"]
# In robust standard deviations.
_SPIKE, _SHIFT = 8.0, 6.0
_NEIGHBOURS, _SHIFT_CYCLES = 2, 14


def find_issues(
    table: pd.DataFrame, freq: str | None = None, panel: Panel | None = None
) -> pd.DataFrame:
    """One row per finding: `unique_id, issue, start, end, steps`. `panel` saves building it."""
    table = with_text_ids(table)
    again = repeated(table[KEYS])
    panel = panel or to_panel(table[~again], freq)
    time = positions(panel.times, table["ds"][again])
    series = positions(pd.Index(panel.ids), table["unique_id"][again])
    duplicates, inside = np.zeros(panel.y.shape, bool), (time >= 0) & (series >= 0)
    duplicates[time[inside], series[inside]] = True
    cases = [(panel.only(block), duplicates[:, block]) for block in panel.blocks]
    events = pd.concat(parallel_map(_events, cases, "checking the data"))
    events = events.sort_values(["unique_id", "start"], kind="stable", ignore_index=True)
    return events[["unique_id", "issue", "start", "end", "steps"]]


def with_those_of_parts(events: pd.DataFrame, sums: dict[str, list[str]]) -> pd.DataFrame:
    """Each of the `sums` also gets the findings of its parts, such as `gap in north`."""
    members = pd.DataFrame(
        [(name, part) for name, parts in sums.items() for part in parts],
        columns=["unique_id", "part"],
        dtype=str,
    )
    inherited = members.merge(events.rename(columns={"unique_id": "part"}))
    inherited = inherited.sort_values("start", kind="stable")
    inherited["issue"] = inherited["issue"].astype(str) + " in " + inherited.pop("part")
    return pd.concat([events, inherited], ignore_index=True)


def count_issues(events: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """One row per series: its findings of each kind, and how many values its gaps lack."""
    counts = pd.crosstab(events["unique_id"], events["issue"])
    counts = counts.reindex(index=ids, columns=ISSUES, fill_value=0).add_suffix("s")
    missing = events[events["issue"] == "gap"].groupby("unique_id")["steps"].sum()
    counts.insert(1, "missing_values", missing.reindex(ids, fill_value=0))
    return counts.rename_axis(index="unique_id", columns=None).reset_index()


def _events(case: tuple[Panel, Flags]) -> pd.DataFrame:
    panel, duplicates = case
    z, cycle = Transform.of(panel.y).forward(panel.y), panel.frequency.cycle
    # Runs of zeros and sudden sales are the nature of a sparse series.
    season, dense = panel.frequency.season, ~is_sparse(panel.y, panel.frequency)
    spikes = on_both_clocks(
        lambda values: _spikes(values, cycle) & _spikes(values, season),
        z,
        panel.times,
        panel.frequency,
    )
    found = {
        "gap": np.isnan(z) & np.logical_or.accumulate(~np.isnan(z)),
        "duplicate": duplicates,
        "flat_run": dense & _flat(panel.y, max(cycle, 4)),
        "spike": dense & np.all(spikes, axis=0),
        "level_shift": dense & _level_shifts(z, max(_SHIFT_CYCLES * cycle, season)),
    }
    return pd.concat([_runs(panel, found[issue]).assign(issue=issue) for issue in ISSUES])


def _flat(y: Floats, length: int) -> Flags:
    """Values in a run of at least `length` equal ones."""
    run = np.cumsum((y != windows.lagged(y, 1)).T).reshape(y.shape[::-1]).T
    return np.asarray(np.bincount(run.ravel())[run] >= length)


def _spikes(z: Floats, period: int) -> Flags:
    """Values far from those at the same point of the periods around them."""
    before = [windows.lagged(z, k * period) for k in range(_NEIGHBOURS + 1)]
    after = [windows.lagged(z[::-1], k * period)[::-1] for k in range(1, _NEIGHBOURS + 1)]
    departure = np.abs(z - windows.median(np.stack([*before, *after])))
    return np.asarray(departure > _SPIKE * windows.robust_deviation(z - before[1]))


def _level_shifts(z: Floats, span: int) -> Flags:
    """Times where the median of the span after differs most from that of the span before."""

    def around(average: pd.DataFrame) -> pd.DataFrame:
        return (average.shift(1 - span) - average.shift(1)).abs()

    rolling = pd.DataFrame(z).rolling(span, min_periods=span // 2 + 1)
    lasting, sharp = around(rolling.median()).to_numpy(), around(rolling.mean())
    peak = sharp.rolling(2 * span + 1, min_periods=1, center=True).max()
    return np.asarray(
        (lasting > _SHIFT * windows.robust_deviation(lasting)) & (sharp == peak).to_numpy()
    )


def _runs(panel: Panel, marked: Flags) -> pd.DataFrame:
    edges = np.diff(np.pad(marked.T, ((0, 0), (1, 1))).astype(np.int8))
    (series, start), (_, stop) = np.nonzero(edges == 1), np.nonzero(edges == -1)
    return pd.DataFrame(
        {
            "unique_id": pd.Index(panel.ids)[series],
            "start": panel.times[start],
            "end": panel.times[stop - 1],
            "steps": stop - start,
        }
    )


_DAYS_COMPARED, _FEWEST_DAYS = 28, 7
#: As factors: how far a series must move against the sum, and how little the sum may.
_BREAK, _STEADY = 1.4, 1.15


def moved_use(rows: pd.DataFrame) -> list[str]:
    """A warning about `unique_id, ds, y`, if there is cause for one."""
    days = rows.groupby([rows["ds"].dt.normalize(), "unique_id"])["y"].mean().unstack()
    if days.shape[1] < 2:
        return []
    days = days.asfreq("D").where(lambda use: use > 0)
    total = days.sum(axis="columns", min_count=1)
    shares = days.div(total, axis="index").transform(np.log)
    holds = _jumps(total.to_frame().transform(np.log), "median").abs() < np.log(_STEADY)
    lasting = _jumps(shares, "median")
    # Medians say that a break lasts, and means say on which day it came.
    sharp = _jumps(shares, "mean").abs().where((lasting.abs() > np.log(_BREAK)) & holds.to_numpy())
    breaks = sharp.dropna(axis="columns", how="all").idxmax().sort_values(ascending=False)
    if breaks.empty:
        return []
    shown = [
        f"{name} from {day:%Y-%m-%d} (x{np.exp(lasting[name][day]):.2f})"
        for name, day in breaks[:6].items()
    ]
    more = f", and {len(breaks) - len(shown)} earlier" * (len(breaks) > len(shown))
    return [
        f"WARNING: these change their level while the total holds: {', '.join(shown)}{more}. Use "
        "may have been moved between them, so their past is a poor guide."
    ]


def _jumps(values: pd.DataFrame, average: Literal["mean", "median"]) -> pd.DataFrame:
    """At each day, the average from it on, less the average before it."""
    before = values.rolling(_DAYS_COMPARED, _FEWEST_DAYS).agg(average).shift(1)
    return values[::-1].rolling(_DAYS_COMPARED, _FEWEST_DAYS).agg(average)[::-1] - before
