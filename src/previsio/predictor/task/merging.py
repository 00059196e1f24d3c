"""Adding newer rows, or the future's, to a tidy table."""

from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.predictor.task.findings import listed
from previsio.predictor.task.inputs import Inputs
from previsio.reading.columns.series_names import spelling_key
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS, checked
from previsio.series.frequency import find_frequency, in_zone

#: Fewer times than this do not show their step, as rows may be missing between them.
_TIMES_FOR_A_STEP = 5


def with_future(history: Tidy, future: Tidy | None) -> Tidy:
    """With the covariates of `future` in rows of their own, after the last value."""
    if future is None:
        return history
    rows = history.rows
    ahead = future.rows[future.rows["ds"] > rows["ds"][rows["y"].notna()].max()]
    ids = pd.DataFrame({"unique_id": rows["unique_id"].unique()}).astype(str)
    ahead = ahead.merge(ids, how="inner" if "unique_id" in ahead else "cross")
    return replace(history, rows=_overlaid(rows, ahead))


def merged(earlier: Tidy, newer: Tidy, inputs: Inputs, replaces: bool) -> Tidy:
    """Each value of `newer` is added, or corrects the one that `earlier` has.

    If it `replaces`, only its series are kept, and from its first time on only its values.
    """
    with newer.naming_errors():
        newer = _with_earlier_names(newer, earlier)
        _require_same_step(earlier.rows, newer.rows)
        _require_same_target(earlier, newer)
        rows, new = earlier.rows, newer.rows
        if rows["ds"].dt.tz is None and (zone := new["ds"].dt.tz):
            rows = rows.assign(ds=in_zone(pd.DatetimeIndex(rows["ds"]), zone))
        if replaces:
            rows = rows[rows["unique_id"].isin(new["unique_id"].unique())]
            rows = rows.assign(y=rows["y"].where(rows["ds"] < new["ds"].min()))
        rows = _overlaid(rows, new)
        _require_columns(rows, new, inputs.among(earlier.rows))
    levels, places = (
        pd.concat([old, own[~own.index.isin(old.index)].set_axis(old.columns, axis="columns")])
        if old.shape[1] == own.shape[1]
        else old
        for old, own in ((earlier.levels, newer.levels), (earlier.places, newer.places))
    )
    return replace(
        earlier,
        name=newer.name,
        rows=rows,
        notes=newer.notes,
        levels=levels.reindex(levels.index.union(newer.levels.index, sort=False)).fillna(""),
        places=places,
        clock=earlier.clock if earlier.rows["ds"].dt.tz else newer.clock,
        last_readings=newer.last_readings if _reaches_the_end(new, rows) else earlier.last_readings,
    )


def _overlaid(rows: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A blank number of `new` leaves the one before. A blank word means that there is none."""
    new = new[[name for name in rows.columns if name in new]]
    numbers = [name for name in new.columns.drop(KEYS) if is_numeric_dtype(rows[name])]
    if new.empty:
        return rows
    checked(new, numbers)
    # Only the rows from the first new time on are compared, so a long history costs little.
    is_late = (rows["ds"] >= new["ds"].min()).to_numpy()
    old, fresh = (
        table.astype({"unique_id": str}).drop_duplicates(KEYS, keep="last").set_index(KEYS)
        for table in (rows[is_late], new.assign(ds=new["ds"].dt.as_unit(rows["ds"].dt.unit)))
    )
    late = old.reindex(old.index.union(fresh.index))
    fresh, is_given = fresh.reindex(late.index), late.index.isin(fresh.index)
    for name in fresh.columns:
        is_new = fresh[name].notna() if name in numbers else is_given
        late[name] = late[name].mask(is_new, fresh[name])
    early = rows[~is_late].astype({"unique_id": str})
    return pd.concat([early, late.reset_index()], ignore_index=True)


def _with_earlier_names(newer: Tidy, earlier: Tidy) -> Tidy:
    """A name in another case or spacing is the earlier series. One without its zeros is refused."""
    known, found = earlier.levels.index, newer.levels.index
    if len(found) == 1 and not newer.ids and found[0] == "y" and found[0] not in known:
        if len(known) > 1:
            raise PrevisioError("It has no column unique_id, and the model has several series.")
        names = {"y": known[0]}
    else:
        spellings = {spelling_key(name): name for name in known}
        names = {name: spellings.get(spelling_key(name), name) for name in found.difference(known)}
    bare = {name.lstrip("0"): name for name in known.difference(found) if name.isdigit()}
    for name in found.difference(known):
        if name.isdigit() and name.lstrip("0") in bare:
            raise PrevisioError(
                f"It has the series {name}, and the model has {bare[name.lstrip('0')]}. Give the "
                "names as text, with the same leading zeros."
            )
    if all(name == other for name, other in names.items()):
        return newer
    rows = newer.rows.astype({"unique_id": str}).replace({"unique_id": names})
    return replace(newer, rows=rows, levels=newer.levels.rename(index=names))


def _require_same_step(rows: pd.DataFrame, new: pd.DataFrame) -> None:
    times = pd.Series(new["ds"][new["y"].notna()].unique()).dt.tz_localize(None).sort_values()
    if len(times) < _TIMES_FOR_A_STEP:
        return
    latest = rows.tail(100_000)
    fitted = find_frequency(latest["unique_id"], latest["ds"])
    found = find_frequency(new["unique_id"], new["ds"])
    if (
        not 0.5 < found.step / fitted.step < 1.5
        and not 0.5 < times.diff().min() / fitted.step < 1.5
    ):
        raise PrevisioError(
            f"Its rows are {found.name}, and the model was fitted on data that is {fitted.name}. "
            "Give rows at the same step, or fit anew."
        )


def _require_same_target(earlier: Tidy, newer: Tidy) -> None:
    """A column of values with another name must repeat some earlier values, to show that it is."""
    names = [own.roles.targets if own.roles and own.ids else [] for own in (earlier, newer)]
    if [len(own) for own in names] != [1, 1] or names[1] in (names[0], ["y"]):
        return
    old, new = (own.rows[[*KEYS, "y"]].astype({"unique_id": str}) for own in (earlier, newer))
    shared = old["unique_id"].isin(new["unique_id"].unique()).any()
    new = new.assign(ds=in_zone(pd.DatetimeIndex(new["ds"]), old["ds"].dt.tz))
    both = old.merge(new, on=KEYS).dropna()
    if shared and not (both["y_x"] == both["y_y"]).mean() > 0.5:
        raise PrevisioError(
            f"Its values are in '{names[1][0]}', and the model was fitted on '{names[0][0]}'. "
            "Give that column, or fit anew."
        )


def _require_columns(rows: pd.DataFrame, new: pd.DataFrame, columns: Inputs) -> None:
    """A column may be left out where the model was given its values as the future."""
    if absent := [name for name in [*columns.known, *columns.past] if name not in new]:
        valued = new.dropna(subset="y")[KEYS].astype({"unique_id": str}).merge(rows)
        if blank := [name for name in absent if valued[name].isna().any()]:
            raise PrevisioError(
                f"It lacks {listed(blank)}, which the model was fitted with. Give the same "
                "columns, or fit anew."
            )


def _reaches_the_end(new: pd.DataFrame, rows: pd.DataFrame) -> bool:
    return bool(new["ds"].max() >= rows["ds"][rows["y"].notna()].max())
