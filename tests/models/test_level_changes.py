"""Abrupt changes of level, told from seasons and episodes in three generated years."""

import numpy as np
import pandas as pd
import pytest

from previsio.models.effects.level_changes import compute_level_factors
from previsio.series.frequency import Frequency

TIMES = pd.date_range("2021", periods=1095)
DAYS = np.arange(len(TIMES))


def find_factors(level):
    week = np.where(TIMES.day_of_week > 4, 0.7, 1)
    y = 100 * week * level * np.random.default_rng(0).normal(1, 0.04, len(TIMES))
    return compute_level_factors(y[:, None], Frequency(pd.offsets.Day()))[:, 0]


@pytest.mark.parametrize(("first_day", "ratio"), [(100, 0.5), (503, 1.4), (1000, 0.7)])
def test_a_lasting_change_is_undone_up_to_its_day(first_day, ratio):
    factors = find_factors(np.where(first_day <= DAYS, ratio, 1))
    np.testing.assert_allclose(factors[:first_day], ratio, rtol=0.05)
    assert (factors[first_day:] == 1).all()


NO_CHANGE = {
    "a deep season": 1 + 0.8 * np.cos(2 * np.pi * DAYS / 365),
    "a summer timetable": np.where(TIMES.month.isin([6, 7, 8, 9]), 0.5, 1),
    "heating that starts three weeks later each year": np.where(
        (TIMES.day_of_year > 260 + 21 * (TIMES.year - 2021)) | (TIMES.month < 5), 2, 1
    ),
    "a lockdown that is made up": np.interp(DAYS, [500, 501, 560, 680], [1, 0.5, 0.5, 1]),
    "a closure of three weeks": np.where((DAYS > 500) & (DAYS < 521), 0.3, 1),
    "steady growth": 1.5 ** (DAYS / 365),
    "a rise in the summer's base load": np.where(
        TIMES.month.isin([5, 6, 7, 8, 9]), np.where(DAYS > 560, 0.2, 0.05), 1
    ),
}


@pytest.mark.parametrize("level", NO_CHANGE.values(), ids=NO_CHANGE)
def test_what_recurs_or_passes_is_left_alone(level):
    assert (find_factors(level) == 1).all()
