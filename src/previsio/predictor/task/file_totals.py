"""Series of a table that are themselves totals of others, which sums must not count twice."""

import re

import pandas as pd

from previsio.predictor.task.findings import listed
from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.text import key
from previsio.series.totals import KIND, name_of

_REST, _ROUNDING = "other", 0.01
#: A main meter reads up to this much more than its submeters.
_MOST_LOSSES = 0.1
_RECENT_TIMES, _MOST_TIMES = 28, 1000


def without_totals(
    rows: pd.DataFrame, levels: pd.DataFrame, quantities: pd.Series, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep only the parts of each quantity. The levels that result have the quantity as `KIND`."""
    levels = levels.drop(columns=KIND, errors="ignore")
    kept_rows, kept_levels = [], []
    for quantity, names in quantities.groupby(quantities, dropna=False):
        alike = rows[rows["unique_id"].isin(names.index)], levels.loc[names.index]
        if isinstance(quantity, str):
            alike = _keep_parts(*alike, f"{_REST} {quantity}".strip(), notes)
        kept_rows.append(alike[0])
        kept_levels.append(alike[1].assign(**{KIND: names.iloc[0]}))
    return pd.concat(kept_rows), pd.concat(kept_levels)


def _keep_parts(
    rows: pd.DataFrame, levels: pd.DataFrame, rest_name: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What a total differs by from its listed parts becomes a part named `rest_name`."""
    y = rows.pivot_table("y", "ds", "unique_id")
    levels = _with_totals_blank(y, _without_subtotals(y, levels.loc[y.columns], notes))
    blanks = (levels == "").sum(axis="columns")
    dropped, rests = [], []
    for name in blanks[blanks > 0].sort_values(kind="stable").index:
        own = levels.loc[name]
        parts = levels.index[((levels == own) | (own == "")).all(axis="columns")].drop(name)
        recent = y[name].dropna().index[-_RECENT_TIMES:]
        has_stopped = y.loc[recent, parts].isna().all().to_numpy()
        if has_stopped.all():
            continue
        # The total still holds whatever those add, so they go into its remainder.
        if has_stopped.any():
            notes.append(
                f"These have stopped, and count only in '{name}': {listed(parts[has_stopped])}."
            )
        levels, parts = levels.drop([name, *parts[has_stopped]]), parts[~has_stopped]
        dropped.append(name)
        since_start = y[parts].where(y[parts].notna().cummax(), 0)
        rest = y[name] - since_start.sum(axis="columns", skipna=False)
        share = rest[recent].sum() / (y[name][recent].abs().sum() or 1)
        if abs(share) > _ROUNDING:
            own = own.mask(own.index == (own == "").idxmax(), rest_name)
            called = name_of(own) + "_" * (name_of(own) in y)
            y[called], levels.loc[called] = rest, own
            part = rows[rows["unique_id"] == name]
            rests.append(part.assign(unique_id=called, y=part["ds"].map(rest)))
            side = "more" if share > 0 else "less"
            notes.append(
                f"'{name}' is {side} than its parts. The difference is the series {called}."
            )
    if dropped:
        notes.append(
            f"Totals in the table, now forecast as the sum of their parts: {listed(dropped)}."
        )
    return pd.concat([rows[rows["unique_id"].isin(levels.index)], *rests]), levels


def _without_subtotals(y: pd.DataFrame, levels: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Such as `Total north`, in a column that does not say which series it holds."""

    def is_subtotal(cell: str) -> bool:
        return bool(re.search(f"(^|_){TOTAL}(_|$)", key(cell))) and not _says_total(cell)

    cells = levels.map(is_subtotal)
    marked = cells.loc[:, (~cells).sum() >= 2].any(axis="columns")
    for name in levels.index[marked]:
        marked[name] = _is_a_sum(y[name], y[levels.index[~cells.any(axis="columns")]])
    if marked.any():
        notes.append(f"Left out as totals of other series: {listed(levels.index[marked])}.")
    return levels[~marked]


def _is_a_sum(whole: pd.Series, others: pd.DataFrame) -> bool:
    """Of some of the `others`. A name alone proves nothing: there is a toothpaste called Total."""
    from scipy.optimize import nnls  # Slow to import.

    whole = whole.dropna().tail(_MOST_TIMES)
    parts = others.loc[whole.index].fillna(0)
    if parts.empty:
        return False
    rest = whole - parts @ (nnls(parts, whole, maxiter=30 * parts.shape[1])[0] > 0.5)
    return bool(rest.abs().median() <= _ROUNDING * whole.abs().mean() and whole.any())


def _with_totals_blank(y: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    levels = levels.copy()
    for column, cells in levels.items():
        names = [cell for cell in cells.unique() if _says_total(cell)]
        names = [name for name in names if _may_hold_the_others(y[levels.index], cells, name)]
        names = names or _sum_of_the_others(y[levels.index], cells)
        levels[column] = cells.mask(cells.isin(names), "")
    return levels


def _may_hold_the_others(y: pd.DataFrame, cells: pd.Series, name: str) -> bool:
    sums = y.T.groupby(cells).sum(min_count=1).T.drop(columns="", errors="ignore")
    excess = sums.sub(sums[name], axis="index").median()
    return bool((sums < 0).any(axis=None) or not (excess > 0).any())


def _says_total(cell: str) -> bool:
    return bool(re.fullmatch(f"{TOTAL}|all", key(cell)))


def _sum_of_the_others(y: pd.DataFrame, cells: pd.Series) -> list[str]:
    """The largest, if it follows the sum of two or more others more closely than chance could."""
    sums = y.T.groupby(cells).sum(min_count=1).T.dropna()
    if sums.shape[1] < 3 or (cells == "").any() or not sums.any(axis=None):
        return []
    largest = str(sums.abs().sum().idxmax())
    whole, others = sums[largest], sums.drop(columns=largest)
    ratio = whole.sum() / (others.sum().sum() or 1)
    misfit = (whole - ratio * others.sum(axis="columns")).abs().median()
    # How far the parts stray from their usual shares is how far an unrelated series would.
    first = others.iloc[:, int(others.abs().sum().argmax())]
    chance = (first - first.sum() / (whole.sum() or 1) * whole).abs().median()
    is_close = misfit <= max(0.2 * chance, 1e-6 * whole.abs().median())
    return [largest] if is_close and -_ROUNDING < ratio - 1 < _MOST_LOSSES else []
