"""Whether a model forecasts better with the weather, as each origin could tell."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.forecast_scores import skill_over_best
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats

#: In percent of the error. Between the two, the gain must be more than luck.
_LEAST_GAIN, _CLEAR_GAIN = 1, 5


def weather_helps(given: ForecastLog, withheld: ForecastLog, score: str, overlap: int) -> Flags:
    """For each origin, and last for the end of the data, from the outcomes reported by then.

    `score` is "mae" or "rmse". `overlap` is how many origins forecast the same time.
    """
    power = 2 if score == "rmse" else 1
    errors = [
        np.nansum(np.abs(log.actuals - log.forecasts) ** power, axis=2) for log in (given, withheld)
    ]
    targets = given.targets

    def helps(last_reported: int) -> bool:
        known = targets <= last_reported
        own, plain = ((by_step * known).sum(axis=1)[known[:, 0]] for by_step in errors)
        return _is_better(own, plain, score, overlap)

    return np.array([*map(helps, given.last_reported), helps(len(given.panel.times))])


def as_chosen(given: ForecastLog, withheld: ForecastLog, helps: Flags) -> ForecastLog:
    """The forecasts with the weather where it had helped so far, and the others without."""
    return withheld.at(~helps).joined(replace(given.at(helps), panel=withheld.panel))


def _is_better(own: Floats, plain: Floats, score: str, overlap: int) -> bool:
    if not plain.sum():
        return False
    gain = 100 * (1 - (own.sum() / plain.sum()) ** (0.5 if score == "rmse" else 1))
    if not _LEAST_GAIN < gain <= _CLEAR_GAIN:
        return bool(gain > _CLEAR_GAIN)
    return skill_over_best(pd.Series(own), {"": pd.Series(plain)}, score, overlap).skill_lo > 0
