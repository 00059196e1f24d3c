"""Open Data BCN's electricity files: a row for each day, postal code, sector and slot."""

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet

_COLUMNS = ["Data", "Codi_Postal", "Sector_Economic", "Tram_Horari", "Valor"]
_SLOT_STARTS, _NO_SLOT = [0, 6, 12, 18], -1


def has_slots(sheet: Sheet) -> bool:
    return all(sheet.find(name) for name in _COLUMNS)


def slot_totals(sheet: Sheet) -> pd.DataFrame:
    """`unique_id, ds, y`: the sectors summed, with what has no slot shared among its day's."""
    day, code, sector, slot, value = map(sheet.column, _COLUMNS)
    sheet = sheet.dated(day)
    labels = sheet.text(slot).str.lower()
    starts = {label: _start(label) for label in labels.unique()}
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
    sums = rows[~repeated].groupby(["unique_id", "day", "hour"])["y"].sum().unstack("hour")
    sums = sums.reindex(columns=[*_SLOT_STARTS, _NO_SLOT])
    slots, rest = sums[_SLOT_STARTS].to_numpy(copy=True), sums[[_NO_SLOT]].fillna(0).to_numpy()
    slots[np.isnan(slots).all(axis=1) & (rest[:, 0] != 0)] = 0
    # A day whose slots are all zero shares it evenly.
    weights = np.where(np.nansum(slots, axis=1, keepdims=True) == 0, 1 + 0 * slots, slots)
    whole = np.nansum(weights, axis=1, keepdims=True)
    shared = slots + rest * weights / np.where(whole == 0, 1, whole)
    table = pd.DataFrame(shared, sums.index, _SLOT_STARTS).reset_index()
    table = table.melt(["unique_id", "day"], var_name="hour", value_name="y").dropna()
    table["ds"] = table["day"] + pd.to_timedelta(table["hour"].astype(int), unit="h")
    return table[["unique_id", "ds", "y"]].sort_values(["ds", "unique_id"], ignore_index=True)


def _start(label: str) -> int | None:
    if label == "no consta":
        return _NO_SLOT
    return next((hour for hour in _SLOT_STARTS if label.startswith(f"de {hour:02}:00")), None)
