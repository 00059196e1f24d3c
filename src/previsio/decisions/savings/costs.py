"""A column of costs, given for `--price`, as the price of one unit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.reading.bills import BILL
from previsio.reading.tidy import Tidy

_COST_NAME = re.compile(r"(?i)cost|amount|spend|total|charge|bill|paid|import|montant|betrag")
_UNIT_PRICE_NAME = re.compile(r"(?i)(?<![a-z])(per|unit|rate)|/")
#: A tariff repeats its rates. Costs have more distinct values than this share of their rows.
_LEAST_DISTINCT_SHARE = 0.25
#: A standing charge over a tiny use gives a price of over so many times the mean, which is no rate.
_MOST_PRICE_FACTOR = 5


def divide_costs_by_use(history: Tidy, column: str) -> Tidy | None:
    """Turn a table's `column` of costs into prices of one unit, or return None if it holds prices.

    `history` is a long table with the use as `y`, and the result is a copy of it. If its days were
    spread out from bills, which the column `BILL` tells apart, a bill's cost stands on each of its
    days, and is divided by the use of all of them. If its steps were made from other rows, its
    `readings`, those are priced, and each day gets their mean price. Where there is no use, or the
    price would be over five times the mean, the mean price stands in.
    """
    has_steps = BILL not in history.rows and len(history.readings) > 0
    rows = history.readings if has_steps else history.rows
    use = rows["y"]
    is_first = pd.Series(True, rows.index)
    if BILL in rows:
        use = rows.groupby(["unique_id", BILL])["y"].transform("sum")
        is_first = ~rows.duplicated(["unique_id", BILL])
    is_priced = is_first & (use > 0) & (rows[column] > 0)
    costs, amounts = rows[column][is_priced], use[is_priced]
    if costs.empty or not _are_costs(costs, amounts, column):
        return None
    prices = rows[column] / use.where(use > 0)
    mean_price = costs.sum() / amounts.sum()
    prices = prices.mask((prices > _MOST_PRICE_FACTOR * mean_price) | (use <= 0), mean_price)
    rows = rows.assign(**{column: prices})
    if not has_steps:
        return replace(history, rows=rows)
    by_day = prices.groupby([rows["unique_id"], rows["ds"].dt.normalize()]).mean()
    days = history.rows.drop(columns=column).join(by_day.rename(column), on=["unique_id", "ds"])
    return replace(history, rows=days, readings=rows)


def _are_costs(values: pd.Series, use: pd.Series, name: str) -> bool:
    """Tell whether the positive `values` of the column `name` are total costs, and not unit prices.

    They are if they are nearly proportional to the same rows' `use`, or if they are named like
    costs and have many distinct values.
    """
    if np.std(np.log(values / use)) < np.std(np.log(values)) / 2:
        return True
    is_named = _COST_NAME.search(name) and not _UNIT_PRICE_NAME.search(name)
    return bool(is_named) and values.nunique() > max(_LEAST_DISTINCT_SHARE * len(values), 1)
