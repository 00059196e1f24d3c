from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsio.backtesting.validation import warm_up_pairs
from previsio.errors import PrevisioError
from previsio.forecasting.baselines import Baseline
from previsio.forecasting.frequency import Frequency
from previsio.forecasting.panel import Panel
from previsio.forecasting.settings import BaselineSettings, Protocol
from previsio.sweeps.search import best_point, run_sweep
from previsio.sweeps.space import split_sweeps


def sweep_of(block):
    return split_sweeps({"models": {"m": {"sweep": block}}}, "study")[1][0]


def bowl(point):
    return (point["a.x"] - 3) ** 2 + len(point["kind"])


def test_a_grid_tries_every_point_and_survives_a_failed_one(tmp_path):
    def error(point):
        if point["a.x"] == 3:
            raise PrevisioError("diverged")
        return bowl(point)

    trials = run_sweep(
        sweep_of({"a": {"x": [1, 3, 4]}, "kind": ["ab", "c"]}), error, 0, tmp_path / "j"
    )
    assert [trial["error"] for trial in trials] == [6, 5, None, None, 3, 2]
    assert best_point(trials) == {"a.x": 4, "kind": "c"}


def test_a_killed_search_resumes_to_the_same_trials(tmp_path):
    sweep, calls = (
        sweep_of({"trials": 16, "a": {"x": {"low": 0.0, "high": 9.0}}, "kind": ["ab", "c"]}),
        [],
    )

    def dies_once(point):
        calls.append(point)
        if len(calls) == 13:
            raise KeyboardInterrupt
        return bowl(point)

    with pytest.raises(KeyboardInterrupt):
        run_sweep(sweep, dies_once, 7, tmp_path / "killed")
    assert run_sweep(sweep, dies_once, 7, tmp_path / "killed") == run_sweep(
        sweep, bowl, 7, tmp_path / "whole"
    )
    assert len(calls) == 17


def test_validation_sees_nothing_from_the_scored_origins_on():
    times, y = pd.date_range("2024", periods=60), np.random.default_rng(0).normal(size=(60, 1))
    panel = Panel(["a"], times, Frequency(times.freq), y)
    model, changed = (
        Baseline(BaselineSettings(method="last_value")),
        np.vstack([y[:40], y[40:] + 99]),
    )
    pairs = [
        warm_up_pairs(model, p, np.arange(30, 55), 10, Protocol(horizon=5))
        for p in (panel, replace(panel, y=changed))
    ]
    np.testing.assert_array_equal(*pairs)
    assert len(pairs[0][0]) == 10 * 5 - 10
