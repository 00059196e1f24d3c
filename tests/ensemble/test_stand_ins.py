from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.ensemble.stand_ins import with_stand_ins
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.series.frames import to_panel


def two_methods():
    """The last value suits the walk, and the mean of the past suits the noise."""
    random, times = np.random.default_rng(0), pd.date_range("2023", periods=200)
    y = {"noise": random.normal(0, 1, 200), "walk": random.normal(0, 1, 200).cumsum()}
    table = (
        (100 + pd.DataFrame(y, times)).reset_index(names="ds").melt("ds", None, "unique_id", "y")
    )
    plain = backtest(
        Baseline(BaselineSettings(method="last_value")),
        to_panel(table, "D"),
        np.arange(100, 200),
        Protocol(horizon=1),
    )
    return replace(plain, forecasts=np.full(plain.forecasts.shape, 100.0)), plain


def test_a_baseline_stands_in_only_where_and_after_it_has_been_clearly_better():
    model, plain = two_methods()
    chosen = with_stand_ins(model, {"last_value": plain})
    assert chosen.fallbacks[-1] == {"walk": "last_value"}
    assert (chosen.forecasts[:, :, 0] == 100).all()
    assert (chosen.forecasts[:9] == 100).all()
    np.testing.assert_array_equal(chosen.forecasts[-1, :, 1], plain.forecasts[-1, :, 1])


def test_a_choice_does_not_depend_on_what_came_after_its_origin():
    model, plain = two_methods()
    y = model.panel.y.copy()
    y[150:] = 100
    changed = [replace(result, panel=replace(result.panel, y=y)) for result in (model, plain)]
    before = with_stand_ins(model, {"last_value": plain})
    after = with_stand_ins(changed[0], {"last_value": changed[1]})
    np.testing.assert_array_equal(before.forecasts[:51], after.forecasts[:51])
