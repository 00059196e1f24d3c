"""Step 4 for Open Data BCN's electricity files: a row for each day, postal code, sector and slot.

A slot is six hours. Use whose slot is `No consta` (not recorded) is shared among its day's slots.
"""

import numpy as np
import pandas as pd

from previsio.reading.sheet import Sheet

_COLUMNS = ["Data", "Codi_Postal", "Sector_Economic", "Tram_Horari", "Valor"]
_SLOT_STARTS = [0, 6, 12, 18]
_NO_SLOT = -1
_KEYS = ["ds", "unique_id"]
#: A sector with less of a code's use may be missing from its sum.
_SMALL_SHARE = 0.01
#: A sector that usually has this share is expected in every code.
_LARGE_SHARE = 0.2


def has_barcelona_layout(sheet: Sheet) -> bool:
    """Tell whether a sheet has the columns of Open Data BCN's electricity files."""
    return all(sheet.find(name) for name in _COLUMNS)


def parse_sector_slots(sheet: Sheet) -> pd.DataFrame:
    """Parse a table of Barcelona's electricity use into `unique_id, sector, ds, y`, in kWh.

    `unique_id` is the postal code, `sector` the economic sector, and `ds` the start of a slot of
    six hours. Use whose slot is not recorded is shared among its day's slots, in proportion to
    their use. Of repeated rows the last is kept, with a note in `sheet.notes`.
    """
    day, code, sector, slot, value = map(sheet.column, _COLUMNS)
    sheet = sheet.drop_undated_notes(day)
    labels = sheet.text(slot).str.lower()
    starts = {label: _parse_slot_start(label) for label in labels.unique()}
    if (bad := labels.map(starts).isna()).any():
        raise sheet.error(bad, slot, "is not a six-hour slot or 'No consta'. Correct it.")
    if (bad := ~sheet.text(code).str.fullmatch(r"\d{1,5}")).any():
        raise sheet.error(bad, code, "is not a postal code. Correct or remove it.")
    rows = pd.DataFrame(
        {
            "unique_id": sheet.text(code).str.zfill(5),
            "day": sheet.times(day).local,
            "sector": sheet.text(sector),
            "hour": labels.map(starts).astype(int),
            "y": sheet.numbers(value),
        }
    ).dropna()
    if (repeated := rows.duplicated(list(rows.columns[:-1]), keep="last")).any():
        differing = repeated.sum() - rows.duplicated().sum()
        sheet.notes.append(
            f"{repeated.sum():,} rows are repeated, {differing:,} of them with another value, "
            f"first at line {repeated.idxmax()}. The last of each was kept."
        )
    sums = rows[~repeated].pivot(index=["unique_id", "sector", "day"], columns="hour", values="y")
    sums = sums.reindex(columns=[*_SLOT_STARTS, _NO_SLOT])
    slots = sums[_SLOT_STARTS].to_numpy(copy=True)
    unslotted = sums[[_NO_SLOT]].fillna(0).to_numpy()
    slots[np.isnan(slots).all(axis=1) & (unslotted[:, 0] != 0)] = 0
    # A day whose slots are all zero shares it evenly.
    # `1 + 0 * slots` is 1 for a slot that has a row, and NaN for one that has none.
    weights = np.where(np.nansum(slots, axis=1, keepdims=True) == 0, 1 + 0 * slots, slots)
    weight_sums = np.nansum(weights, axis=1, keepdims=True)
    shared = slots + unslotted * weights / np.where(weight_sums == 0, 1, weight_sums)
    table = pd.DataFrame(shared, sums.index, _SLOT_STARTS).reset_index()
    table = table.melt(["unique_id", "sector", "day"], var_name="hour", value_name="y").dropna()
    table["ds"] = table["day"] + pd.to_timedelta(table["hour"].astype(int), unit="h")
    return table[["unique_id", "sector", "ds", "y"]].sort_values(_KEYS, ignore_index=True)


def sum_by_postal_code(sectors: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sum the sectors of each postal code and slot, as `unique_id, ds, y`.

    `sectors` has `unique_id, sector, ds, y`, where `unique_id` is the postal code. A sum that lacks
    a sector would read as low demand, so it is left out.
    """
    wide = sectors.pivot(index=_KEYS, columns="sector", values="y")
    row_codes = wide.index.get_level_values(1)
    lacking = wide.isna() & _find_expected_sectors(wide).loc[row_codes].to_numpy()
    if (is_gap := lacking.any(axis="columns")).any():
        (time, code), sector = lacking.index[is_gap][0], lacking[is_gap].iloc[0].idxmax()
        notes.append(
            f"WARNING: {is_gap.sum():,} slots lack a sector, and so are gaps. The first is {code} "
            f"at {time:%Y-%m-%d %H:%M}, which lacks {sector}."
        )
    return wide[~is_gap].sum(axis="columns").reset_index(name="y")[["unique_id", "ds", "y"]]


def name_sector_series(sectors: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return rows with a series for each postal code's sector, and the levels of those series.

    `sectors` comes from `parse_sector_slots`. A series is named `code/sector`, and the levels are a
    table of `code` and `sector` by that name.
    """
    names = sectors["unique_id"] + "/" + sectors["sector"]
    levels = sectors[["unique_id", "sector"]].set_axis(["code", "sector"], axis="columns")
    return sectors[["ds", "y"]].assign(unique_id=names), levels.set_index(names).drop_duplicates()


def _parse_slot_start(label: str) -> int | None:
    """Return the first hour of a six-hour slot from its label, as 6 for `de 06:00:00 a ...`.

    `label` is in lower case. `no consta` (not recorded) gives `_NO_SLOT`, and any other None.
    """
    if label == "no consta":
        return _NO_SLOT
    return next((hour for hour in _SLOT_STARTS if label.startswith(f"de {hour:02}:00")), None)


def _find_expected_sectors(wide: pd.DataFrame) -> pd.DataFrame:
    """Return postal codes x economic sectors: whether a code's total is incomplete without it.

    `wide` has electricity use, as (time, code) x sectors. A sector is needed if it has at least 1%
    of the code's use, or if the code never has it though it usually has a fifth in the others. The
    sector for unspecified use, whose name starts with "No ", must also be present at most of the
    code's times.
    """
    means = wide.groupby("unique_id").mean()
    shares = means.div(means.sum(axis="columns"), axis="index")
    is_usual = wide.notna().groupby("unique_id").mean() > 0.5
    is_named = ~shares.columns.str.lower().str.startswith("no ")
    is_large = (shares.median() >= _LARGE_SHARE) & (shares.notna().mean() >= 0.5)
    return ((shares >= _SMALL_SHARE) & (is_usual | is_named)) | (shares.isna() & is_large)
