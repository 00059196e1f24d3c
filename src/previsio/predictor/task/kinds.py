"""Which series are of one kind: those that agree in the columns which describe a whole series."""

import pandas as pd


def kind_columns(rows: pd.DataFrame, covariates: list[str]) -> list[str]:
    """The covariates that never change within a series, and that group the series."""
    if not covariates:
        return []
    by_series = rows.groupby("unique_id", observed=True)[covariates]
    firsts, is_fixed = by_series.first(), by_series.nunique().max() == 1
    return [name for name in covariates if is_fixed[name] and _groups(firsts[name])]


def kinds_of(rows: pd.DataFrame, columns: list[str], levels: pd.DataFrame) -> dict[str, str]:
    """By series. Without such `columns`, the coarsest of the `levels` that name them serves."""
    if columns:
        labels = rows.groupby("unique_id", observed=True)[columns].first()
    elif coarse := [name for name in levels.columns if _groups(levels[name])]:
        labels = levels[[min(coarse, key=lambda name: levels[name].nunique())]]
    else:
        return {}
    return {str(name): " / ".join(map(str, own)) for name, *own in labels.itertuples()}


def _groups(labels: pd.Series) -> bool:
    return 1 < labels.nunique() <= len(labels) / 2
