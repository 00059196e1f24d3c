from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsio.evaluation import scores
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.neural.forecaster import LstmForecaster
from previsio.models.neural.settings import LstmForecasterSettings, WindowLstmSettings
from previsio.models.neural.window_lstm import WindowLstm
from previsio.series.frames import to_panel
from previsio.studies.temperature.data import select_hourly_readings
from previsio.studies.temperature.lstm import predict_strategies
from previsio.studies.temperature.lstm_settings import ThesisLstm
from previsio.studies.temperature.markov import state_transitions, transition_matrix
from previsio.studies.temperature.settings import Markov

MARKOV = Markov(snow=1, sleet=2, months=[11, 12, 1, 2], test_winter=2023)
TRAINING = {"epochs": 2, "batches": 60, "batch_size": 32, "learning_rate": 0.03}
SMALL = {"window": 12, "units": 16, "input_init": 3.0, "dropout": 0.0, "training": TRAINING}
TIMES = pd.date_range("2024", periods=900, freq="h")
WAVE = to_panel(
    pd.DataFrame({"unique_id": "a", "ds": TIMES, "y": 5 * np.sin(np.arange(900) / 3.82)})
)


def fitted(outputs=1, lookahead=0):
    model = WindowLstm(WindowLstmSettings(**SMALL, outputs=outputs, lookahead=lookahead))
    model.fit_holding_out(WAVE.history(800), held=100)
    return model


def test_only_readings_on_the_hour_with_a_value_are_kept():
    raw = pd.DataFrame(
        {
            "data": ["2024-01-01T00:00", "2024-01-01T00:30", "2024-01-01T01:00"],
            "valor": [1, 2, None],
        }
    )
    assert select_hourly_readings(raw)["y"].tolist() == [1]


def test_no_transition_spans_a_gap_or_a_summer():
    times = pd.date_range("2023-02-28 20:00", "2023-11-01 01:00", freq="h")
    y = [1.0, np.nan, 2.0, 2.1, *[9] * (len(times) - 6), 1.0, 1.1]
    pairs = state_transitions(pd.DataFrame({"ds": times, "y": y}), MARKOV)
    assert pairs[["winter", "before", "after"]].to_numpy().tolist() == [[2022, 1, 2], [2023, 0, 1]]


def test_the_real_matrix(mirrored):
    files = [mirrored(f"bonaigua_{years}.csv") for years in ("2009_2018", "2020_2024")]
    hourly = (
        select_hourly_readings(pd.concat(map(pd.read_csv, files), ignore_index=True))
        .set_index("ds")
        .asfreq("h")
        .reset_index()
    )
    expected = [[0.9708, 0.0224, 0.0069], [0.2798, 0.4876, 0.2326], [0.0171, 0.0710, 0.9119]]
    np.testing.assert_allclose(
        transition_matrix(state_transitions(hourly, MARKOV).query("winter < 2023")),
        expected,
        atol=0.002,
    )


def test_the_strategies_are_plain_loops_and_a_stored_model_repeats_them(tmp_path):
    fitted().save(tmp_path / "model")
    model, test = WindowLstm.load(tmp_path / "model"), WAVE.history(840, 800)
    rows = predict_strategies(model, test, 5)
    for strategy, every in {"batch": 1, "reinjection": 5, "iterative": 999}.items():
        expected = []
        for position in range(12, 40):
            if (position - 12) % every == 0:
                window = test.y[position - 12 : position]
            history = replace(WAVE.history(12), y=window)
            expected.append(model.predict(history, WAVE.future(12, 1)).values)
            window = np.vstack([window[1:], expected[-1]])
        np.testing.assert_allclose(
            rows[rows["strategy"] == strategy]["forecast"], np.ravel(expected), atol=1e-3
        )


def test_lookahead_and_several_outputs_hit_their_hours():
    rows = predict_strategies(fitted(outputs=3, lookahead=4), WAVE.history(900, 800), 5)
    assert set((rows["ds"] - rows["origin"]).dt.seconds // 3600) == {4, 5, 6}
    assert scores.rmse(rows["y"], rows["forecast"]) < 0.8  # An hour off would give 0.92.


def test_with_the_authors_stride_each_hour_is_a_target_once(monkeypatch, tmp_path):
    origins = []

    def note_origins(network, fitted, held, *settings):
        origins.extend((part.rows + 12).tolist() for part in (fitted, held))

    monkeypatch.setattr("previsio.models.neural.window_lstm.train", note_origins)
    keys = SMALL | {"outputs": 6, "stride": "outputs", "defaults": "keras"}
    model = WindowLstm(ThesisLstm(**keys, also=["twin"]))
    model.fit_holding_out(WAVE.history(60), held=18)
    assert origins == [[12, 18, 24, 30, 36], [42, 48, 54]]
    model.save(tmp_path / "model")
    stored = WindowLstm.load(tmp_path / "model")
    assert stored.settings == WindowLstmSettings(**keys)
    rows = predict_strategies(stored, WAVE.history(33), 5)
    assert rows["ds"].tolist() == list(TIMES[12:30])
    assert rows["persistence"].tolist() == WAVE.y[[11, 17, 23], 0].repeat(6).tolist()


@pytest.mark.parametrize("strategy", ["recursive", "direct", "per_step"])
def test_the_lstm_forecasts_a_panel_with_gaps_and_a_newcomer(strategy):
    table = pd.DataFrame({"unique_id": "a", "ds": TIMES, "y": WAVE.y[:, 0]})
    large = table.assign(unique_id="b", y=1000 * table["y"]).drop(index=range(300, 320))
    panel = to_panel(pd.concat([table, large, table[848:].assign(unique_id="c")]))
    model = LstmForecaster(LstmForecasterSettings(**SMALL, strategy=strategy, calendar=True))
    result = backtest(model, panel, np.arange(850, 890, 3), Protocol(horizon=3))
    assert (np.abs(result.forecasts - result.actuals).mean(axis=(0, 1))[:2] < [0.6, 600]).all()
    assert result.fallbacks[0] == {"c": "last_value"}
