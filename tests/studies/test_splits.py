"""Properties of every split of the data into training and test."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from previsio.evaluation.backtest import plan_origins
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import flag_covered_rows
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity.data import cross_validation_folds
from previsio.studies.activity.settings import AHEAD, DAY, Cohort
from previsio.studies.temperature.lstm import split_positions
from previsio.studies.temperature.settings import Split

SMALL = st.integers(1, 6)


@given(st.integers(80, 300), st.integers(0, 320), st.integers(0, 60), SMALL, SMALL, SMALL, SMALL)
def test_planned_origins_are_evenly_spaced_inside_the_data(
    length, first, days, horizon, step, delay, warm_up
):
    times = pd.date_range("2024", periods=400)
    period = [str(times[position].date()) for position in (first, first + days)]
    panel = Panel(["a"], times[:length], Frequency(times.freq), np.zeros((length, 1)))
    plan = Plan(
        horizon=horizon,
        step=step,
        delay=delay,
        warm_up=warm_up,
        periods={"p": period},
        horizons={"h": 1},
    )
    origins, unscored = plan_origins(panel, plan)
    assert unscored <= warm_up
    assert set(np.diff(origins)) <= {step}
    assert origins[0] - delay > length // 4
    assert origins[-1] + horizon <= length
    asked = [
        o
        for o in range(first, first + days + 1, step)
        if length // 4 + delay < o <= length - horizon
    ]
    assert origins[unscored:].tolist() == asked or not asked


@given(st.integers(3, 9), st.integers(2, 4))
def test_no_activity_fold_learns_a_minute_that_it_is_tested_on(count, days):
    tested = []
    for fold in cross_validation_folds(
        Cohort(people=2, folds=count, days_per_fold=days, most_missing=0.0)
    ):
        train, validation, test = (
            set((origins[:, None] + [0, AHEAD - 1]).ravel() // DAY)
            for origins in (fold.train, fold.validation, fold.test)
        )
        assert not train & validation
        origins = np.concatenate([fold.train, fold.validation])
        learnt = flag_covered_rows(count * days * DAY, origins, DAY, AHEAD)
        assert not test & (train | validation | set(np.flatnonzero(learnt) // DAY))
        tested += test
    assert len(tested) == len(set(tested))


@given(st.integers(500, 1200), SMALL, SMALL)
def test_the_temperature_split_runs_forward_in_whole_months(days, validation_months, test_months):
    times = pd.date_range("2019-12-01", periods=24 * days, freq="h")
    times = times[times < times[-1].to_period("M").start_time]
    split = Split(
        first_year=2020, validation_months=validation_months, test_months=test_months, reinjection=1
    )
    start, held, test = split_positions(times, split)
    months = times.to_period("M")
    assert times[start] == pd.Timestamp("2020")
    assert (months[held:test].nunique(), months[test:].nunique()) == (
        validation_months,
        test_months,
    )
    assert months[test - 1] < months[test]
