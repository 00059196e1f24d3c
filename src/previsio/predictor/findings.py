"""What a user should know about a table's values: its faults, omitted zeros and running totals."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from previsio.ensemble.priors import NEARLY_A_YEAR, measure_years
from previsio.models.effects.faults import flag_bad_last_readings
from previsio.reading import words
from previsio.reading.options import Options
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.clocks import regrid_on_own_clocks
from previsio.series.keys import locate_in_index
from previsio.series.kinds import has_stopped, is_sparse
from previsio.series.panel import Panel
from previsio.series.quality import find_issues

_DAY = pd.Timedelta(days=1)
_MAX_NAMES_SHOWN = 5
#: Fewer gaps than these may be separate outages.
_MIN_SCATTERED_GAPS = 5
#: Absent rows are scattered if they make this share of the gaps that chance would make of them.
_SCATTERED_SHARE = 0.4
#: A refund may cancel a day's sales, so this many zeros for each absent row prove nothing.
_STRAY_ZEROS_PER_ABSENT_ROW = 0.02
#: With a larger share of negative values, the table is not of sales.
_MAX_NEGATIVE_SHARE = 0.05
#: A count that falls as low as this may well fall to zero.
_SMALL_COUNT = 10
#: A meter is used on and off if its standard deviation is over this share of its mean.
_UNEVEN_VARIATION = 0.3
#: Fewer rises than these may be a trend, and not a running total.
_MIN_RISES = 40


def format_names(names: Iterable[str]) -> str:
    """Join the first five names with commas, and say how many more there are."""
    names = list(names)
    text = ", ".join(names[:_MAX_NAMES_SHOWN])
    omitted = len(names) - _MAX_NAMES_SHOWN
    return f"{text} and {omitted:,} more" if omitted > 0 else text


def format_count(count: int, noun: str) -> str:
    """Return such as "1 step" or "1,200 steps"."""
    return f"{count:,} {noun}s" if count > 1 else f"{count:,} {noun}"


def describe_quality(
    rows: pd.DataFrame, panel: Panel, options: Options, silent: list[str]
) -> list[str]:
    """Return notes on gaps, spikes, values beyond the user's limits, and series that end early.

    `rows` is the long table (`unique_id, ds, y`) that `panel` was built from. `silent` names the
    series that are not forecast, as they have long had no value.
    """
    notes = []
    issues = find_issues(rows, panel=panel)
    if len(issues):
        counts = issues["issue"].value_counts(sort=False)
        phrases = [format_count(n, str(kind).replace("_", " ")) for kind, n in counts.items()]
        notes.append(f"In the data: {', '.join(phrases)}. Scores use the raw values.")
    if spiked := _find_series_ending_in_spike(panel, issues):
        notes.append(
            "WARNING: the last value is a spike, and may mislead the forecast of: "
            f"{format_names(spiked)}."
        )
    if stopped := _find_young_stopped_series(panel):
        notes.append(
            f"WARNING: fallen to zero, and taken to stay so: {format_names(stopped)}. "
            "Under ten months of data cannot show that one is only off for the season, as heating "
            "is. If it is, add last year's values."
        )
    if silent:
        notes.append(f"Not forecast, as they have long had no value: {format_names(silent)}.")
    for name, limit, is_beyond in (("min", options.min, np.less), ("max", options.max, np.greater)):
        count = 0 if limit is None else is_beyond(panel.y, limit).sum()
        if count:
            notes.append(f"WARNING: {count:,} past values lie beyond the {name} of {limit:g}.")
    ends_early = np.isnan(panel.y[-1]) & ~np.isin(panel.ids, silent)
    if ends_early.any():
        names = format_names(pd.Index(panel.ids)[ends_early])
        notes.append(f"These end early, and are forecast from the common end too: {names}.")
    return notes


def _find_young_stopped_series(panel: Panel) -> list[str]:
    """Return the names of the series that end in a long run of zeros, in under ten months of data.

    With no last year to compare, such a series may have ended or only be off for the season.
    Intermittent series, and those that were always zero, are left out.
    """
    (years,) = measure_years(panel, np.array([len(panel.times)]))
    is_doubtful = has_stopped(panel.y, panel.frequency.season) & (years < NEARLY_A_YEAR[0])
    if is_doubtful.any():
        is_doubtful &= (np.abs(panel.y) > 0).any(axis=0) & ~is_sparse(panel.y, panel.frequency)
    return [str(name) for name in np.array(panel.ids)[is_doubtful]]


def _find_series_ending_in_spike(panel: Panel, issues: pd.DataFrame) -> list[str]:
    """Return the sorted names of the series whose last value is a spike or a bad reading.

    `issues` is the table that `find_issues` gives for the panel.
    """
    last_spikes = issues[(issues["issue"] == "spike") & (issues["end"] == panel.times[-1])]
    is_dense = ~is_sparse(panel.y, panel.frequency)
    ends_badly = flag_bad_last_readings(panel.y, panel.frequency) & is_dense
    if ends_badly.any():  # After a clock change, a routine's peak would look like a spike.
        ends_badly &= flag_bad_last_readings(regrid_on_own_clocks(panel).y, panel.frequency)
    return sorted({*last_spikes["unique_id"], *np.array(panel.ids)[ends_badly].tolist()})


def refuse_omitted_zeros(
    rows: pd.DataFrame,
    panel: Panel,
    options: Options,
    targets: list[str],
    has_no_value: Callable[[pd.DatetimeIndex], Flags],
) -> None:
    """Raise an error that asks for `--absent`, if the table seems to leave out its rows of zero.

    Such a table has no zeros, and lacks many rows here and there, while an outage leaves one long
    gap. `rows` is the long table that `panel` was built from, and `targets` names its columns of
    values. `has_no_value` flags, as times x series, where no row is expected, as on closed days.
    """
    is_observed = ~np.isnan(panel.y)
    if options.absent or options.cumulative or panel.frequency.year < 12 or is_observed.all():
        return
    has_row = np.zeros(panel.y.shape, bool)
    time_positions = locate_in_index(panel.times, rows["ds"])
    series_positions = locate_in_index(pd.Index(panel.ids), rows["unique_id"])
    has_row[time_positions, series_positions] = True
    is_expected = windows.flag_first_to_last(is_observed) & ~has_no_value(panel.times)
    is_absent = is_expected & ~has_row
    absent_counts = is_absent.sum(axis=0)

    values = panel.y[is_observed]
    writes_zeros = (values == 0).sum() > _STRAY_ZEROS_PER_ABSENT_ROW * absent_counts.sum()
    if writes_zeros or (values < 0).mean() > _MAX_NEGATIVE_SHARE:
        return
    absent_shares = absent_counts / np.maximum(is_expected.sum(axis=0), 1)
    gaps = (is_absent[1:] & ~is_absent[:-1]).sum(axis=0)
    gaps_by_chance = absent_counts * (1 - absent_shares)
    is_scattered = gaps >= np.maximum(_MIN_SCATTERED_GAPS, _SCATTERED_SHARE * gaps_by_chance)
    is_doubtful = is_scattered & (absent_shares >= _choose_doubtful_shares(targets, panel))
    if is_doubtful.any():
        raise PrevisioError(
            f"It has no row for {absent_shares[is_doubtful].mean():.0%} of the times of "
            f"{format_names(np.array(panel.ids)[is_doubtful])}. If an absent row means 0, as on "
            "a day with no sale, give --absent zero. If its value is unknown, give --absent gap."
        )


def _choose_doubtful_shares(targets: list[str], panel: Panel) -> Floats:
    """Return, by series, the share of absent rows from which to suspect that zeros were left out.

    From that share on, the user may be asked what an absent row means. It is 0.1 for what looks
    like sales, by small whole values or by the names of the columns of values (`targets`). It is
    higher for other data, and 0.5 or infinite for meters, whose absent rows are mostly outages.
    """
    y = panel.y
    step = panel.frequency.step
    if targets and all(words.has_hint(target, words.METERED) for target in targets):
        # A charger's days of use may be listed like sales. A logger's hours are not.
        is_uneven = np.nanstd(y, axis=0) > _UNEVEN_VARIATION * np.nanmean(y, axis=0)
        return np.where(is_uneven & (step >= _DAY), 0.5, np.inf)
    is_sold = any(words.has_hint(target, words.SOLD) for target in targets)
    is_count = ~(y % 1 > 0).any(axis=0)
    is_small_count = is_count & (np.nanmin(y, axis=0) <= _SMALL_COUNT)
    if step > _DAY:
        # What always sells by the dozen in a week does not sell nothing in another.
        return np.where(is_small_count | (is_sold & ~is_count), 0.1, 0.4)
    return np.where(is_sold | is_small_count | (is_count & (step == _DAY)), 0.1, 0.25)


def warn_of_running_totals(panel: Panel, options: Options) -> list[str]:
    """Return a note on series that only rise. They are not refused, as a membership does too."""
    if options.cumulative or panel.frequency.step > _DAY:
        return []
    changes = np.diff(panel.y, axis=0)
    rises = np.count_nonzero(changes > 0, axis=0)
    falls = np.count_nonzero(changes < 0, axis=0)
    # A sensor that drops out falls too, and then returns to where it was.
    new_highs = np.count_nonzero(np.diff(np.fmax.accumulate(panel.y), axis=0) > 0, axis=0)
    hardly_falls = (rises >= 100 * falls) | (new_highs >= 0.9 * (rises + falls))
    is_rising = hardly_falls & (rises >= _MIN_RISES)
    if not is_rising.any():
        return []
    return [
        f"WARNING: these hardly ever fall: {format_names(np.array(panel.ids)[is_rising])}. "
        "If they are a meter's running total, --cumulative forecasts the use."
    ]
