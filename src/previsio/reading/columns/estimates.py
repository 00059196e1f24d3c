"""Rows that a later reading has replaced: an estimate, where the actual value is there too."""

from dataclasses import replace

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names

_ESTIMATED = (
    "e est estimate estimated estimada estimado estimat provisional preliminary substituted"
)
_ACTUAL = "a r actual real final measured metered read validated confirmed definitivo definitiu"
_JUDGED_COLUMNS = 30


def without_estimates(sheet: Sheet, time_columns: list[str]) -> Sheet:
    """Estimates beside most of the actual values are a series of their own, and stay."""
    others = sheet.rows.columns[:_JUDGED_COLUMNS].drop(time_columns, errors="ignore")
    for column in others.intersection(sheet.words):
        if len(sheet.sample(column)) > 4:
            continue
        distinct, codes = sheet.distinct(column)
        if len(distinct) > 5:
            continue
        words = distinct.map(key)
        estimated, actual = (words.isin(own.split()).to_numpy() for own in (_ESTIMATED, _ACTUAL))
        if not estimated.any() or not (estimated | actual | (words == "")).all():
            continue
        labels = [
            other
            for other in others.drop(column)
            if names.hints(other, names.SERIES) or not sheet.is_numeric(other)
        ]
        keys = sheet.rows[[*time_columns, *labels]].astype(str).set_index([*time_columns, *labels])
        is_estimate = estimated[codes]
        is_replaced = is_estimate & keys.index.isin(keys.index[~is_estimate])
        if 0 < is_replaced.sum() < 0.5 * (~is_estimate).sum():
            sheet.notes.append(
                f"Left out {is_replaced.sum():,} estimates whose actual values are there too, "
                f"first at line {sheet.rows.index[is_replaced][0]}."
            )
            return replace(sheet, rows=sheet.rows[~is_replaced])
    return sheet
