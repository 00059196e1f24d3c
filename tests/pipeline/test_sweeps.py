from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsio.evaluation.settings import Plan
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.search_space import read_sweep
from previsio.models.tuning import find_best_point, tune
from previsio.pipeline.sweeps import on_warm_up
from previsio.runtime.checkpoints import keep_checkpoints_in
from previsio.runtime.errors import MachineError, PrevisioError
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel


def run_sweep(block, build, error, seed):
    return tune("model", read_sweep(block, "sweep"), build, [error], seed)


def bowl(point):
    return (point["a.x"] - 3) ** 2 + len(point["kind"])


def test_a_grid_tries_every_point_and_survives_a_failed_one():
    def error(point):
        if point["a.x"] == 3:
            raise PrevisioError("diverged")
        return bowl(point)

    trials = run_sweep({"a": {"x": [1, 3, 4]}, "kind": ["ab", "c"]}, dict, error, 0)
    assert [trial["error"] for trial in trials] == [6, 5, None, None, 3, 2]
    assert find_best_point(trials) == {"a.x": 4, "kind": "c"}


CALLS = []


def dies_once(point):
    CALLS.append(point)
    if len(CALLS) == 14:
        raise KeyboardInterrupt
    return bowl(point)


def test_a_killed_search_resumes_to_the_same_trials(tmp_path):
    sweep = {"trials": 16, "a": {"x": {"low": 0.0, "high": 9.0}}, "kind": ["ab", "c"]}
    with pytest.raises(KeyboardInterrupt), keep_checkpoints_in(tmp_path / "sweep"):
        run_sweep(sweep, dict, dies_once, 7)
    with keep_checkpoints_in(tmp_path / "sweep"):
        assert run_sweep(sweep, dict, dies_once, 7) == run_sweep(sweep, dict, bowl, 7)
    assert len(CALLS) == 17


def test_validation_sees_nothing_from_the_scored_origins_on():
    times, y = pd.date_range("2024", periods=60), np.random.default_rng(0).normal(size=(60, 1))
    panel = Panel(["a"], times, Frequency(times.freq), y)
    model = Baseline(BaselineSettings(method="last_value"))
    changed = np.vstack([y[:40], y[40:] + 99])
    plan = Plan(horizon=5, warm_up=10, periods={"p": ["2024-02-10", "2024-03"]}, horizons={"h": 5})
    first, second = (
        on_warm_up(None, lambda result: result, data, plan).error(model)
        for data in (panel, replace(panel, y=changed))
    )
    np.testing.assert_array_equal(
        [first.actuals, first.forecasts], [second.actuals, second.forecasts]
    )
    assert np.count_nonzero(~np.isnan(first.actuals)) == 10 * 5 - 10


def test_a_full_disk_is_not_taken_for_a_bad_trial():
    def error(point):
        if point["x"] == 1:
            raise MachineError("no space")
        return point["x"]

    with pytest.raises(MachineError):
        run_sweep({"x": [1, 2]}, dict, error, 0)
