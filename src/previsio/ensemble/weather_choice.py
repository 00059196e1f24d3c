"""The choice, origin by origin, of whether a model forecasts better with the weather."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.leaderboard import estimate_skill
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats

#: The weather must save more than this share of the error to be used at all.
_LEAST_GAIN_PERCENT = 1
#: Above this share it is used outright. Below, a bootstrap must show that the gain is not luck.
_CLEAR_GAIN_PERCENT = 5


def flag_where_weather_helps(
    with_weather: ForecastLog, without_weather: ForecastLog, score: str, overlap: int
) -> Flags:
    """Flag the origins at which the weather had lowered the error of the outcomes reported so far.

    The logs are one model's backtests. The result has one more flag, for the end of the data.
    `score` is "mae" or "rmse". `overlap` is how many origins forecast the same time.
    """
    power = 2 if score == "rmse" else 1
    errors = [
        np.nansum(np.abs(log.actuals - log.forecasts) ** power, axis=2)
        for log in (with_weather, without_weather)
    ]
    targets = with_weather.target_rows

    def has_helped(last_reported: int) -> bool:
        known = targets <= last_reported
        errors_with, errors_without = (
            (by_step * known).sum(axis=1)[known[:, 0]] for by_step in errors
        )
        return _has_clear_gain(errors_with, errors_without, score, overlap)

    return np.array(
        [
            *map(has_helped, with_weather.last_reported_rows),
            has_helped(len(with_weather.panel.times)),
        ]
    )


def merge_by_weather_choice(
    with_weather: ForecastLog, without_weather: ForecastLog, helps: Flags
) -> ForecastLog:
    """Merge two backtests: with the weather at the origins where it `helps`, and else without.

    `helps` has a flag for each origin, and both logs have the same origins.
    """
    return without_weather.select_origins(~helps).merge_origins(
        replace(with_weather.select_origins(helps), panel=without_weather.panel)
    )


def _has_clear_gain(errors: Floats, reference_errors: Floats, score: str, overlap: int) -> bool:
    """Tell whether `errors` are lower than the reference's by more than luck.

    Both hold a sum for each origin: of squared errors if `score` is "rmse", and else of absolute
    ones. A large gain passes outright, and a small one only if its block-bootstrap confidence
    interval lies above zero. `overlap` is how many origins forecast the same time.
    """
    if not reference_errors.sum():
        return False
    gain = 100 * (1 - (errors.sum() / reference_errors.sum()) ** (0.5 if score == "rmse" else 1))
    if not _LEAST_GAIN_PERCENT < gain <= _CLEAR_GAIN_PERCENT:
        return bool(gain > _CLEAR_GAIN_PERCENT)
    baselines = {"reference": pd.Series(reference_errors)}
    return estimate_skill(pd.Series(errors), baselines, score, overlap).skill_lo > 0
