"""Matching a later table, of newer rows or of the future, with the one before it.

Its times are put on the same clock, and its series get the same names. The result is what one file
with the rows of both would give. So a zone that neither table shows alone is found once they are
together, and the earlier rows get it too.
"""

from dataclasses import replace
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from previsio.reading.clock_changes import USUAL_ZONES, WallClock
from previsio.reading.series_names import normalize_spelling
from previsio.reading.tidy import Tidy
from previsio.reading.zones import Clock, describe_inferred_clock, find_zone_with_offsets
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import convert_to_zone

_HOUR = pd.Timedelta(hours=1)
#: Two exports are on one clock if more than this share of their common values are equal. A shift
#: of an hour leaves some equal too, where values are rounded or use is steady.
_AGREEING_SHARE = 0.8


def name_zone_for_later_table(earlier: Tidy) -> str | None:
    """Return the IANA name of the earlier table's zone, in which to read a later table's times.

    Return None if it has no zone, or only a fixed UTC offset.
    """
    zone = _get_original_rows(earlier)["ds"].dt.tz
    return None if zone is None or _has_fixed_offset(zone) else getattr(zone, "key", None)


def put_on_one_clock(earlier: Tidy, later: Tidy, zone_is_named: bool) -> tuple[Tidy, Tidy]:
    """Return an `earlier` and a `later` table of the same data in one time zone, or both in none.

    The zone is the user's, if `zone_is_named`, or else the one that the tables' UTC offsets or
    their daylight-saving changes show together.
    """
    earlier_rows = _get_original_rows(earlier)
    clock = earlier.readings_clock if len(earlier.readings) else earlier.clock
    zone = earlier_rows["ds"].dt.tz
    if not zone_is_named and "y" in later.rows:
        comparable = (
            earlier_rows
            if clock.offsets_are_known
            else convert_rows_to_zone(earlier_rows, zone=None)
        )
        refuse_switch_to_or_from_utc(comparable, later.rows)

    if (
        zone_is_named
        and later.rows["ds"].dt.tz
        and (zone or not _is_coarser_than_hours(earlier_rows["ds"]))
    ):
        return _align_in_named_zone(earlier, later, clock)
    if zone is None:
        return _align_by_clock_changes(earlier, later, clock)
    if not clock.offsets_are_known:
        return _align_in_guessed_zone(earlier, later, zone, clock)
    if _has_written_offsets(later) and _has_fixed_offset(zone):
        zone = _find_zone_from_offsets(earlier_rows["ds"], later.rows["ds"]) or zone
    return _convert_both_to_zone(earlier, later, zone, clock)


def _align_in_named_zone(earlier: Tidy, later: Tidy, clock: Clock) -> tuple[Tidy, Tidy]:
    """Return both tables in the zone that the user named, which `later` is in already.

    `clock` describes the earlier table's times. If their zone was only a guess, they keep their
    local time and not their instant.
    """
    if not clock.offsets_are_known:
        earlier = _convert_table_to_zone(earlier, zone=None, clock=clock)
    clock = replace(clock, offsets_are_known=True, zone_from="user")
    return _convert_both_to_zone(earlier, later, zone=later.rows["ds"].dt.tz, clock=clock)


def _align_by_clock_changes(earlier: Tidy, later: Tidy, clock: Clock) -> tuple[Tidy, Tidy]:
    """Return both tables in the time zone that a skipped or repeated hour shows, or else in none.

    `earlier` has no zone, so only the local times of `later` count. `clock` records how the earlier
    table's times were written.
    """
    later = _keep_only_local_times(later)
    zone, clock = _find_zone_from_clock_changes(_get_original_rows(earlier), later.rows, clock)
    if zone is None:
        return earlier, replace(later, clock=clock)
    return _convert_both_to_zone(earlier, later, zone, clock)


def _align_in_guessed_zone(
    earlier: Tidy, later: Tidy, zone: tzinfo, clock: Clock
) -> tuple[Tidy, Tidy]:
    """Return both tables in the earlier one's `zone`, which was guessed from its clock changes.

    That zone's UTC offsets may not be the true ones, so the tables are matched by local time.
    `clock` describes the earlier table's times.
    """
    if _has_written_offsets(later) or str(later.rows["ds"].dt.tz) != str(zone):
        later = _keep_only_local_times(later)
    return _convert_both_to_zone(earlier, later, zone, clock)


def _convert_both_to_zone(
    earlier: Tidy, later: Tidy, zone: tzinfo | None, clock: Clock
) -> tuple[Tidy, Tidy]:
    """Return both tables with their times in `zone`, or as naive local times if it is None.

    Both take `clock`, the record of how their times were written and where the zone came from.
    Where `later` gave no UTC offsets, the earlier rows help to place its times in the hour that
    comes twice in autumn.
    """
    earlier = _convert_table_to_zone(earlier, zone, clock)
    rows = convert_rows_to_zone(later.rows, zone)
    if not _has_written_offsets(later) and "y" in rows:
        rows = _place_in_repeated_hours(rows, _get_original_rows(earlier))
    return earlier, replace(later, rows=rows, clock=clock)


def _has_written_offsets(table: Tidy) -> bool:
    """Tell whether a table's times came with UTC offsets, such as +01:00."""
    return table.clock.zone_from == "offsets"


def _keep_only_local_times(table: Tidy) -> Tidy:
    """Return a table as if its times had come with no zone and no UTC offsets."""
    return replace(table, rows=convert_rows_to_zone(table.rows, zone=None), clock=Clock())


def refuse_switch_to_or_from_utc(earlier: pd.DataFrame, later: pd.DataFrame) -> None:
    """Refuse two tables of `unique_id, ds, y` if one is in UTC and the other has no offsets.

    The one with no offsets may be in local time, and joining them would then shift its values by
    some hours. They pass if their clocks evidently agree: `later` starts at the next step, or has
    the same values for the same times.
    """
    zones = [table["ds"].dt.tz for table in (earlier, later)]
    if zones.count(None) != 1 or not any(zone and _is_utc(zone) for zone in zones):
        return
    earlier, later = (
        convert_rows_to_zone(table, zone=None).dropna(subset="y").astype({"unique_id": str})
        for table in (earlier, later)
    )
    if later.empty or _is_coarser_than_hours(earlier["ds"]):
        return
    step = earlier["ds"].drop_duplicates().sort_values().diff().median()
    follows_at_once = later["ds"].min() == earlier["ds"].max() + step
    overlap = earlier[[*KEYS, "y"]].merge(later[[*KEYS, "y"]], on=KEYS)
    overlap = overlap[(overlap["y_x"] != 0) | (overlap["y_y"] != 0)]
    if follows_at_once or (overlap["y_x"] == overlap["y_y"]).mean() > _AGREEING_SHARE:
        return
    these, those = (
        ("are in UTC", "have no offset") if zones[1] else ("have no offset", "are in UTC")
    )
    raise PrevisioError(
        f"Its times {these}, and the earlier ones {those}. Name the zone of the times that have "
        "none with --tz, such as --tz Europe/London or --tz UTC."
    )


def _get_original_rows(table: Tidy) -> pd.DataFrame:
    """Return a table's `unique_id, ds, y` as the file had them, before any aggregation.

    Those are `table.readings` if the rows were summed or differenced into regular steps, and
    otherwise `table.rows`.
    """
    return table.readings if len(table.readings) else table.rows


def _has_fixed_offset(zone: tzinfo) -> bool:
    """Tell whether a zone has one UTC offset all year."""
    return zone.utcoffset(None) is not None


def _is_utc(zone: tzinfo) -> bool:
    return zone.utcoffset(None) == timedelta(0)


def _is_coarser_than_hours(times: pd.Series) -> bool:
    """Tell whether the median step between the distinct times is over an hour."""
    return bool(times.drop_duplicates().sort_values().diff().median() > _HOUR)


def _find_zone_from_offsets(earlier: pd.Series, later: pd.Series) -> tzinfo | None:
    """Find the zone of two tables' offsets, as a winter's +01:00 and a summer's +02:00 show it.

    `earlier` and `later` are their zone-aware times. Return None if all have one offset, or if
    neither the zone of `later` nor one of `USUAL_ZONES` fits them.
    """
    tables = [earlier.drop_duplicates(), later.drop_duplicates()]
    local = pd.concat([times.dt.tz_localize(None) for times in tables], ignore_index=True)
    utc = pd.concat([times.dt.tz_convert("UTC") for times in tables], ignore_index=True)
    if (local - utc.dt.tz_localize(None)).nunique() == 1:
        return None
    # Rows that come in UTC after local ones must not be taken for some rare zone's clock change.
    return find_zone_with_offsets(utc, local, [*filter(None, [later.dt.tz]), *USUAL_ZONES])


def _find_zone_from_clock_changes(
    known: pd.DataFrame, later: pd.DataFrame, clock: Clock
) -> tuple[tzinfo | None, Clock]:
    """Infer the zone of two tables of naive times from an hour that they skip or repeat.

    `known` and `later` are the earlier and the newer rows, as `unique_id, ds, y`; `later` may have
    only `ds`. Return the zone and a `Clock` that describes it, or None and the given `clock` if no
    clock change shows.
    """
    if _is_coarser_than_hours(known["ds"]):
        return None, clock
    if "unique_id" not in later:
        later = later.assign(unique_id=known["unique_id"].iloc[0])
    known, later = (
        table.reindex(columns=["unique_id", "ds", "y"]).astype({"unique_id": str})
        for table in (known, later)
    )
    # Rows that overlap are no sign of a repeated hour, unless they go back by less than one.
    last_value = known["ds"][known["y"].notna()].max()
    compared = [*KEYS, "y"] if later["ds"].min() > last_value - _HOUR else KEYS
    is_known = pd.MultiIndex.from_frame(later[compared]).isin(
        pd.MultiIndex.from_frame(known[compared])
    )
    is_new = ~is_known | later.duplicated(["unique_id", "ds"]).to_numpy()
    # Rows that only hold the future's covariates give way to the later table's.
    is_replaced = known["y"].isna() & known["ds"].isin(later["ds"][is_new])
    both = pd.concat([known[~is_replaced], later[is_new]], ignore_index=True)
    # A row with zero or no value may only be padding for an hour that the clock skipped.
    wall = WallClock(
        both["ds"], elapsed=None, ids=both["unique_id"], lacks_use=~(both["y"].abs() > 0)
    )
    fitting = wall.find_best_conventions(USUAL_ZONES, needs_evidence=True)
    if not fitting:
        return None, clock
    return fitting[0].zone, describe_inferred_clock(fitting, clock.marks_ends)


def _convert_table_to_zone(table: Tidy, zone: tzinfo | None, clock: Clock) -> Tidy:
    """Return `table` with its times in `zone`, or as naive local times if that is None.

    Both its regular steps, `table.rows`, and any raw rows that they were aggregated from,
    `table.readings`, are converted. Both take `clock`, the record of where the zone came from, but
    the steps keep their own `marks_ends`: whether a time is the end of its period.
    """
    steps_clock = replace(clock, marks_ends=table.clock.marks_ends)
    table = replace(table, rows=convert_rows_to_zone(table.rows, zone), clock=steps_clock)
    if table.readings.empty:
        return table
    return replace(table, readings=convert_rows_to_zone(table.readings, zone), readings_clock=clock)


def convert_rows_to_zone(rows: pd.DataFrame, zone: tzinfo | None) -> pd.DataFrame:
    """Return the rows with `ds` in `zone`, or as naive local times if `zone` is None.

    Where naive times are hourly or finer, a series' second row at a time that the clock repeats is
    the later instant, and rows at a time that it skips are dropped.
    """
    if rows["ds"].dt.tz or zone is None or _is_coarser_than_hours(rows["ds"]):
        return rows.assign(ds=convert_to_zone(pd.DatetimeIndex(rows["ds"]), zone))
    is_first_pass = ~rows.filter(["unique_id", "ds"]).duplicated().to_numpy()
    times = rows["ds"].dt.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
    return rows.assign(ds=times).dropna(subset="ds")


def _place_in_repeated_hours(rows: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Correct the UTC offset of new `rows` in the hour that comes twice when clocks go back.

    A table that starts within that hour has some of its times once, and these were read as the
    hour's first pass. Those that belong to its second pass are moved there. `known` has the earlier
    table's rows, which help to decide. Both have `unique_id, ds, y`, with zone-aware times. The
    result is `rows` with `ds` corrected.
    """
    rows = rows.reset_index(drop=True)
    local_times = rows["ds"].dt.tz_localize(None)
    second_pass = local_times.dt.tz_localize(
        rows["ds"].dt.tz, ambiguous=np.zeros(len(rows), bool), nonexistent="NaT"
    )
    in_first_pass = rows[second_pass > rows["ds"]]
    if in_first_pass.empty:
        return rows
    change_instants = second_pass[in_first_pass.index].dt.tz_convert("UTC").dt.floor("h")
    times = rows["ds"].copy()
    for (series, change), in_hour in in_first_pass.groupby(
        ["unique_id", change_instants], observed=True
    ):
        series_times = rows["ds"][rows["unique_id"] == series]
        # Rows that run into the hour from before it, and never go back, are its first pass.
        if series_times.min() < in_hour["ds"].min() and in_hour["ds"].is_monotonic_increasing:
            continue
        known_rows = known[known["unique_id"] == series]
        is_second = _flag_second_pass(in_hour, series_times, known=known_rows, change=change)
        # A row is not moved onto a time that the series already has.
        is_second &= ~second_pass[in_hour.index].isin(series_times)
        moved = in_hour.index[is_second]
        times[moved] = second_pass[moved]
    return rows.assign(ds=times)


def _flag_second_pass(
    in_hour: pd.DataFrame, series_times: pd.Series, known: pd.DataFrame, change: pd.Timestamp
) -> pd.Series:
    """Flag the rows of autumn's repeated hour that were recorded after the clocks went back.

    `in_hour` has one series' new rows whose local times fall in that hour, all dated as if in
    summer time. `change` is the instant at which the clocks went back. `series_times` are all the
    series' times in the new table, and `known` its rows in the earlier one. `in_hour` and `known`
    have `ds` and `y`. The result has a boolean for each row of `in_hour`.
    """
    has_gone_back = in_hour["ds"].diff() < pd.Timedelta(0)
    if has_gone_back.sum() == 1 and len(in_hour) > 1:
        return has_gone_back.cummax()
    has_second_pass = series_times.between(change, change + _HOUR, "left").any()
    # A table that runs into the hour, or has the second pass apart, shows these to be the first.
    if series_times.min() < in_hour["ds"].min() or has_second_pass:
        return pd.Series(False, in_hour.index)
    # One that starts in the hour and runs on past it would otherwise have a gap.
    if series_times.max() >= change + _HOUR:
        return pd.Series(True, in_hour.index)
    # It has only this hour: the second pass, if the first is all known and this is no copy of it.
    known_values = known.dropna(subset="y").drop_duplicates("ds").set_index("ds")["y"]
    step = known_values.index.to_series().sort_values().diff().median()
    first_pass_is_over = known_values.index.max() + step >= change
    is_sent_again = (in_hour["ds"].map(known_values) == in_hour["y"]).all()
    return pd.Series(bool(first_pass_is_over and not is_sent_again), in_hour.index)


def match_series_names(newer: Tidy, earlier: Tidy) -> Tidy:
    """Return the table `newer` with its series named as in `earlier`, a table of the same data.

    Names are matched regardless of case, accents and spacing, and a lone unnamed series gets the
    name of the earlier one. A number that differs from an earlier name only in its leading zeros is
    refused, as it may or may not be that series. A table's `levels` is indexed by its series'
    names, and has their parts, such as a region and a shop.
    """
    earlier_names = earlier.levels.index
    newer_names = newer.levels.index
    spellings = {normalize_spelling(name): name for name in earlier_names}
    renames = {
        name: spellings.get(normalize_spelling(name), name)
        for name in newer_names.difference(earlier_names)
    }
    targets = earlier.roles.targets if earlier.roles and earlier.ids else []
    if not newer.ids and len(newer_names) == 1 and renames.get(newer_names[0]) in ["y", *targets]:
        if len(earlier_names) > 1:
            column = ", ".join(earlier.ids) or "unique_id"
            raise PrevisioError(f"It does not say which series its rows are of. Add {column}.")
        renames = {newer_names[0]: earlier_names[0]}
    _refuse_changed_leading_zeros(newer_names, earlier_names)
    rows = newer.rows
    levels = newer.levels.rename(index=renames)
    if any(name != other for name, other in renames.items()):
        rows = rows.astype({"unique_id": str}).replace({"unique_id": renames})
    return replace(newer, rows=rows, levels=_align_levels(levels, earlier.levels.columns))


def _refuse_changed_leading_zeros(given: pd.Index, known: pd.Index) -> None:
    """Refuse a `given` series name that is a `known` one but for leading zeros: 8001 for 08001."""
    by_number = {name.lstrip("0"): name for name in known.difference(given) if name.isdigit()}
    for name in given.difference(known):
        if name.isdigit() and name.lstrip("0") in by_number:
            raise PrevisioError(
                f"It has the series {name}, and the model has {by_number[name.lstrip('0')]}. Give "
                "the names as text, with the same leading zeros."
            )


def _align_levels(levels: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Return the parts of a newer table's series names, under an earlier table's `columns`.

    `levels` and the result are series x parts, such as a region and a shop, indexed by the whole
    name. If the number of parts differs, a name such as `north/girona` is split at its slashes, and
    one with too few parts repeats its last.
    """
    if levels.shape[1] == len(columns):
        return levels.set_axis(columns, axis="columns")
    split_names = [name.split("/", len(columns) - 1) for name in levels.index]
    filled = [parts + parts[-1:] * (len(columns) - len(parts)) for parts in split_names]
    return pd.DataFrame(filled, levels.index, columns)
