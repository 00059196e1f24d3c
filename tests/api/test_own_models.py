"""Models that are written outside the library."""

import importlib.util
import sys
from threading import Lock

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import previsio
from previsio.cli.main import main

DAYS = pd.date_range("2023-01-01", periods=300, name="date")
WEEK = np.array([1, 1, 1, 1, 1.2, 1.6, 0.7])[DAYS.day_of_week, None]
SALES = pd.DataFrame(
    WEEK * [100, 300] * np.random.default_rng(0).normal(1, 0.03, (300, 2)), DAYS, ["s_1", "s_2"]
)


class WeekAgo(previsio.Forecaster):
    def __init__(self):
        self.lock = Lock()  # It can be neither copied nor pickled.

    def predict(self, history, future):
        return history.y[-7:][: len(future.times)]


class WeekAgoAsTable(previsio.Forecaster):
    def predict(self, history, future):
        earlier = history.to_frame().assign(ds=lambda rows: rows["ds"] + pd.Timedelta(days=7))
        return future.to_frame(history.ids).merge(earlier).rename(columns={"y": "forecast"})[::-1]


class Faulty(previsio.Forecaster):
    def __init__(self, answer):
        self.answer = answer

    def predict(self, history, future):
        return self.answer(np.ones((len(future.times), len(history.ids))))


def test_a_copy_of_a_baseline_gets_the_same_origins_intervals_and_scores():
    result = previsio.backtest(SALES[-56:], 5, models=[WeekAgo(), WeekAgoAsTable()])
    rows = dict(list(result.backtest.groupby("model")))
    for name in ("WeekAgo", "WeekAgoAsTable"):
        own, plain = (
            rows[n].drop(columns="model").reset_index(drop=True) for n in (name, "seasonal_naive")
        )
        pd.testing.assert_frame_equal(own, plain)
    wape = 100 * (own["forecast"] - own["y"]).abs().sum() / own["y"].sum()
    assert result.scores.set_index("model")["wape"]["WeekAgo"] == pytest.approx(wape)
    ahead = previsio.forecast(SALES[-56:], 5, model=WeekAgo()).forecast
    np.testing.assert_array_equal(ahead["forecast"], SALES[-7:-2].T.to_numpy().ravel())


def test_a_regressor_gets_autos_inputs_and_is_left_unfitted():
    ridge, gappy = Ridge(), SALES.drop(DAYS[[50, 250]])
    models = {"ridge": ridge, "scaled": make_pipeline(StandardScaler(), Ridge(300))}
    wape = previsio.backtest(gappy, 5, models=models).scores.set_index("model")["wape"]
    assert wape[["ridge", "scaled"]].max() < 0.85 * wape["seasonal_naive"]
    assert not hasattr(ridge, "coef_")


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda values: 1 / 0, r"test_own_models.py, line \d+\): ZeroDivisionError"),
        (lambda values: values * np.nan, "NaN or infinity for the series s_1"),
        (lambda values: values.T, r"the shape \(2, 5\). Return steps x series, \(5, 2\)"),
        (lambda values: None, "it returned None"),
        (pd.DataFrame, "its table lacks unique_id, ds, forecast"),
    ],
)
def test_a_faulty_model_is_named_and_the_others_are_kept(answer, message):
    with pytest.warns(UserWarning, match=f"The model Faulty failed to forecast.*{message}"):
        result = previsio.backtest(SALES[:21], 5, models=[Faulty(answer), WeekAgo()])
    assert list(result.errors) == ["Faulty"]
    assert "WeekAgo" in set(result.scores["model"])
    with pytest.raises(previsio.PrevisioError, match=message):
        previsio.backtest(SALES[:21], 5, models=[Faulty(answer)])


def test_the_command_keeps_the_table_and_fails_for_a_model_that_is_not_found(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    SALES[:42].to_csv("sales.csv")
    models = ["--model", "nowhere:Mine", "--model", "sklearn.linear_model:Ridge"]
    with pytest.raises(SystemExit):
        main(["backtest", "sales.csv", "--horizon", "3", "--out", "board.csv", *models])
    assert "The model nowhere:Mine could not be made: ModuleNotFound" in capsys.readouterr().err
    assert "Ridge" in set(pd.read_csv("board.csv")["model"])


@pytest.mark.skipif(not importlib.util.find_spec("prophet"), reason="Prophet is not installed")
def test_the_documented_prophet_learns_the_week():
    from my_models.prophet_model import RecentProphet

    scores = previsio.backtest(SALES[:60], 3, models=[RecentProphet()]).scores.set_index("model")
    assert scores["wape"]["RecentProphet"] < 0.3 * scores["wape"]["last_value"]


class SureOnOddDays(previsio.Forecaster):
    def predict(self, history, future):
        values, reach = np.full((len(future.times), 1), 50.0), self.noise(future.times)
        return previsio.Forecast(values, bounds={"lo_95": values - reach, "hi_95": values + reach})

    def explain(self, history, future):
        return {"level": np.full(len(future.times), 45), "luck": np.full(len(future.times), 5)}

    @staticmethod
    def noise(times):
        return np.where(times.day % 2, 1.0, 8)[:, None]


def test_a_models_own_bounds_shape_its_intervals_and_its_drivers_are_given():
    noise = SureOnOddDays.noise(DAYS) * np.random.default_rng(0).normal(size=(300, 1))
    result = previsio.forecast(
        pd.DataFrame({"y": 50 + noise[:, 0]}, DAYS), 6, model=SureOnOddDays()
    )
    rows = result.forecast
    true_reach = 1.96 * SureOnOddDays.noise(pd.DatetimeIndex(rows["ds"]))[:, 0]
    ratios = (rows["hi_95"] - rows["lo_95"]) / 2 / true_reach
    assert 0.7 < ratios.min() <= ratios.max() < 1.4 * ratios.min() < 2
    assert set(result.backtest["own_hi_95"]) == {51, 58}
    assert result.drivers[["level", "luck"]].drop_duplicates().to_numpy().tolist() == [[45, 5]]
