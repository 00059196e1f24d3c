"""Faults of a table's data: gaps, duplicates, flat runs, spikes, level shifts and reassigned use.

Spikes and shifts are found with rolling medians, against a robust standard deviation. All of this
looks at whole series, both ways in time, so no model may use it.
"""

from typing import Literal

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.clocks import apply_on_both_clocks
from previsio.series.frames import KEYS, convert_ids_to_text, to_panel
from previsio.series.keys import flag_repeated_rows, locate_in_index
from previsio.series.kinds import is_sparse
from previsio.series.panel import Panel
from previsio.series.transform import Transform

ISSUES = ["gap", "duplicate", "flat_run", "spike", "level_shift"]
#: In robust standard deviations: so far out that heavy-tailed noise seldom reaches it.
_SPIKE_DEVIATIONS = 8.0
#: The same for a level shift, which is a difference of medians and so less noisy.
_SHIFT_DEVIATIONS = 6.0
#: A spike is judged against the same point of so many periods on each side.
_NEIGHBOUR_PERIODS = 2
#: A shift must last so many days (steps, in daily or coarser data), to outlast a holiday week.
_SHIFT_CYCLES = 14
#: Reassigned use is found from the four weeks on each side of a day, so weekdays cancel out.
_COMPARED_DAYS = 28
_FEWEST_COMPARED_DAYS = 7
#: The factor by which a series' share of the total must change.
_BREAK_FACTOR = 1.4
#: The factor within which the total must stay meanwhile.
_STEADY_FACTOR = 1.15
_MOST_BREAKS_SHOWN = 6


def find_issues(
    table: pd.DataFrame, freq: str | None = None, panel: Panel | None = None
) -> pd.DataFrame:
    """Return a row for each fault of a long table: `unique_id, issue, start, end, steps`.

    `issue` is one of `ISSUES`. Give the table's `panel`, if it is at hand, to save building it.
    """
    table = convert_ids_to_text(table)
    is_repeat = flag_repeated_rows(table[KEYS])
    panel = panel or to_panel(table[~is_repeat], freq)
    rows = locate_in_index(panel.times, table["ds"][is_repeat])
    columns = locate_in_index(pd.Index(panel.ids), table["unique_id"][is_repeat])
    is_in_panel = (rows >= 0) & (columns >= 0)
    is_duplicate = np.zeros(panel.y.shape, bool)
    is_duplicate[rows[is_in_panel], columns[is_in_panel]] = True
    blocks = [(panel.select_series(block), is_duplicate[:, block]) for block in panel.blocks]
    events = pd.concat(parallel_map(_find_block_issues, blocks, "checking the data"))
    events = events.sort_values(["unique_id", "start"], kind="stable", ignore_index=True)
    return events[["unique_id", "issue", "start", "end", "steps"]]


def add_issues_of_parts(events: pd.DataFrame, sums: dict[str, list[str]]) -> pd.DataFrame:
    """Return the table of data faults `events`, with rows added for those that each sum inherits.

    `events` has `unique_id, issue, start, end, steps`, and `sums` the names of each sum's series.
    An added row has the sum's name, and an issue such as `gap in north`.
    """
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
    """Return a row for each of the series `ids`, with its count of each kind of data fault.

    `events` has a row for each fault, with `unique_id, issue, steps`. The result has columns such
    as `gaps` and `spikes`, and `missing_values`, the steps within the gaps.
    """
    counts = pd.crosstab(events["unique_id"], events["issue"])
    counts = counts.reindex(index=ids, columns=ISSUES, fill_value=0).add_suffix("s")
    missing = events[events["issue"] == "gap"].groupby("unique_id")["steps"].sum()
    counts.insert(1, "missing_values", missing.reindex(ids, fill_value=0))
    return counts.rename_axis(index="unique_id", columns=None).reset_index()


def _find_block_issues(block: tuple[Panel, Flags]) -> pd.DataFrame:
    """Return `unique_id, start, end, steps, issue` for each fault in one block of series.

    `block` is their panel, and flags, as times x series, of the cells that had duplicate rows.
    Intermittent series are checked only for gaps and duplicates.
    """
    panel, is_duplicate = block
    cycle = panel.frequency.cycle
    season = panel.frequency.season
    scaled = Transform.fit_to(panel.y).forward(panel.y)
    # Runs of zeros and sudden sales are the nature of a sparse series.
    is_dense = ~is_sparse(panel.y, panel.frequency)
    spikes_by_clock = apply_on_both_clocks(
        lambda values: _flag_spikes(values, cycle) & _flag_spikes(values, season),
        scaled,
        panel.times,
        panel.frequency,
    )
    flags = {
        "gap": np.isnan(scaled) & np.logical_or.accumulate(~np.isnan(scaled)),
        "duplicate": is_duplicate,
        "flat_run": is_dense & _flag_flat_runs(panel.y, max(cycle, 4)),
        "spike": is_dense & np.all(spikes_by_clock, axis=0),
        "level_shift": is_dense & _flag_level_shifts(scaled, max(_SHIFT_CYCLES * cycle, season)),
    }
    return pd.concat([_tabulate_runs(panel, flags[issue]).assign(issue=issue) for issue in ISSUES])


def _flag_spikes(values: Floats, period: int) -> Flags:
    """Flag values far from the median of the same point in the periods around them.

    `values` and the result are times x series, and `period` is in steps. The median is of a value
    and those one and two periods before and after it. Far means over 8 robust standard deviations
    of the seasonal differences.
    """
    lags = [count * period for count in range(1, _NEIGHBOUR_PERIODS + 1)]
    before = [windows.lag_rows(values, lag) for lag in lags]
    after = [windows.lag_rows(values[::-1], lag)[::-1] for lag in lags]
    distance = np.abs(values - windows.median(np.stack([values, *before, *after])))
    return np.asarray(distance > _SPIKE_DEVIATIONS * windows.robust_deviation(values - before[0]))


def _flag_flat_runs(y: Floats, length: int) -> Flags:
    """Flag the values in a run of at least `length` equal ones.

    `y` and the result are times x series. A NaN ends a run.
    """
    starts_run = y != windows.lag_rows(y, 1)
    run_numbers = np.cumsum(starts_run.T).reshape(y.shape[::-1]).T
    return np.asarray(np.bincount(run_numbers.ravel())[run_numbers] >= length)


def _flag_level_shifts(values: Floats, span: int) -> Flags:
    """Flag the times at which the median of the next `span` steps is far from that of the last.

    `values` and the result are times x series. Far means over `_SHIFT_DEVIATIONS` robust standard
    deviations of such changes. Medians say that a shift lasts. The largest change of the means says
    at which time it came, and only that time is flagged.
    """

    def measure_change(trailing_average: pd.DataFrame) -> pd.DataFrame:
        """Return at each time the gap between the average from it on and the average before it."""
        return (trailing_average.shift(1 - span) - trailing_average.shift(1)).abs()

    rolling = pd.DataFrame(values).rolling(span, min_periods=span // 2 + 1)
    median_change = measure_change(rolling.median()).to_numpy()
    mean_change = measure_change(rolling.mean())
    largest_nearby = mean_change.rolling(2 * span + 1, min_periods=1, center=True).max()
    is_large = median_change > _SHIFT_DEVIATIONS * windows.robust_deviation(median_change)
    return np.asarray(is_large & (mean_change == largest_nearby).to_numpy())


def _tabulate_runs(panel: Panel, flags: Flags) -> pd.DataFrame:
    """Return `unique_id, start, end, steps` for each run of flags in times x series."""
    edges = np.diff(np.pad(flags.T, ((0, 0), (1, 1))).astype(np.int8))
    series, start = np.nonzero(edges == 1)
    _, stop = np.nonzero(edges == -1)
    return pd.DataFrame(
        {
            "unique_id": pd.Index(panel.ids)[series],
            "start": panel.times[start],
            "end": panel.times[stop - 1],
            "steps": stop - start,
        }
    )


def describe_reassigned_use(rows: pd.DataFrame) -> list[str]:
    """Return a warning about series whose level breaks while their total holds, or an empty list.

    That happens when meters are assigned to other areas. `rows` has `unique_id, ds, y`.
    """
    daily = rows.groupby([rows["ds"].dt.normalize(), "unique_id"])["y"].mean().unstack()
    if daily.shape[1] < 2:
        return []
    daily = daily.asfreq("D").where(lambda use: use > 0)
    total = daily.sum(axis="columns", min_count=1)
    log_shares = daily.div(total, axis="index").transform(np.log)
    total_jumps = _measure_jumps(total.to_frame().transform(np.log), "median")
    is_total_steady = total_jumps.abs() < np.log(_STEADY_FACTOR)
    # Medians say that a break lasts, and means say on which day it came.
    median_jumps = _measure_jumps(log_shares, "median")
    is_break = (median_jumps.abs() > np.log(_BREAK_FACTOR)) & is_total_steady.to_numpy()
    mean_jumps = _measure_jumps(log_shares, "mean").abs().where(is_break)
    break_days = mean_jumps.dropna(axis="columns", how="all").idxmax().sort_values(ascending=False)
    if break_days.empty:
        return []
    examples = ", ".join(
        f"{name} from {day:%Y-%m-%d} (x{np.exp(median_jumps[name][day]):.2f})"
        for name, day in break_days[:_MOST_BREAKS_SHOWN].items()
    )
    if len(break_days) > _MOST_BREAKS_SHOWN:
        examples += f", and {len(break_days) - _MOST_BREAKS_SHOWN} earlier"
    return [
        f"WARNING: these change their level while the total holds: {examples}. Use "
        "may have been moved between them, so their past is a poor guide."
    ]


def _measure_jumps(daily: pd.DataFrame, average: Literal["mean", "median"]) -> pd.DataFrame:
    """Return at each day the average of the four weeks from it, less that of the four before.

    `daily` and the result are consecutive days x series, on the same scale.
    """
    before = daily.rolling(_COMPARED_DAYS, _FEWEST_COMPARED_DAYS).agg(average).shift(1)
    after = daily[::-1].rolling(_COMPARED_DAYS, _FEWEST_COMPARED_DAYS).agg(average)[::-1]
    return after - before
