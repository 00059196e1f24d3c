"""Numbers that a weather service writes where it has no reading."""

import pandas as pd

#: No temperature in °C is lower, and no other measure is negative.
_LEAST = -99
_NINES, _HUGE = (999.9, 9999, 9999.9, 99999), 1e6


def are_fill_values(values: pd.Series) -> pd.Series:
    return (values <= _LEAST) | values.isin(_NINES) | (values >= _HUGE)
