"""Numbers that a weather service writes where it has no reading."""

import pandas as pd

#: No temperature in °C is lower, and no other measure is negative.
_LEAST = -99
_NINES, _HUGE = (999.9, 9999, 9999.9, 99999), 1e6


def are_fill_values(values: pd.Series) -> pd.Series:
    # The sun may give 999.9 W/m², so nines count only where they stand far out.
    are_nines = values.isin(_NINES) & ~(values <= 2 * values[~values.isin(_NINES)].max())
    return (values <= _LEAST) | are_nines | (values >= _HUGE)
