import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from previsio.models.statistical import sarima
from previsio.models.statistical.sarima import Orders, Sarima, estimate_by_least_squares
from previsio.models.statistical.sarima_settings import SarimaSettings
from previsio.series.frames import to_future, to_panel

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
NOISE = np.random.default_rng(0).normal(size=500)
CHANGES = lfilter(
    [1, 0.4, 0, 0, 0, 0, -0.3, -0.12], np.convolve([1, -0.5], [1, 0, 0, 0, 0, 0, -0.8]), NOISE
)
PANEL = to_panel(
    pd.DataFrame(
        {
            "unique_id": "a",
            "ds": pd.date_range("2024", periods=500, freq="4h"),
            "y": CHANGES.cumsum(),
        }
    )
)


@pytest.mark.parametrize(("p", "q", "seasonal"), [(2, 2, 1), (0, 3, 0), (3, 0, 0), (4, 1, 2)])
def test_likelihood_and_forecast_are_the_kalman_filters(p, q, seasonal):
    orders = Orders([p, 0, q], [seasonal, 0, seasonal], 6)
    point = np.random.default_rng(1).normal(size=sum(orders.parameter_counts))
    model = SARIMAX(
        CHANGES, order=(p, 0, q), seasonal_order=(seasonal, 0, seasonal, 6), concentrate_scale=True
    )
    reference = model.filter(model.transform_params(-point))
    polynomials = orders.build_polynomials(point)
    assert sarima.compute_log_likelihood(CHANGES, *polynomials) == pytest.approx(
        reference.llf, abs=1e-3
    )
    np.testing.assert_allclose(
        sarima.forecast_arma(CHANGES, *polynomials, 30), reference.forecast(30), atol=1e-4
    )


@pytest.mark.parametrize("seasonal", [[1, 0, 1], [0, 1, 1]])
def test_the_fast_estimate_is_statsmodels(seasonal):
    model = Sarima(SarimaSettings(order=[1, 1, 1], seasonal_order=seasonal))
    forecast = model.predict(PANEL, to_future(PANEL, 12))
    reference = SARIMAX(PANEL.y[:, 0], order=(1, 1, 1), seasonal_order=(*seasonal, 6)).fit(
        disp=False
    )
    np.testing.assert_allclose(
        forecast.values[:, 0], reference.forecast(12), atol=0.25
    )  # The noise has deviation 1.
    assert model.summarise_estimates([forecast])["aic"] == pytest.approx(reference.aic, abs=2)


def test_a_fit_that_diverges_is_redone_slowly_and_counted(monkeypatch):
    model = Sarima(SarimaSettings(order=[1, 1, 1], each_origin=True))
    fast = model.predict(PANEL, to_future(PANEL, 5))
    monkeypatch.setattr(
        "previsio.models.statistical.sarima.leastsq",
        lambda *_, **__: [np.full(4, np.nan)],
    )
    monkeypatch.setattr(sarima, "_minimise_squares", sarima._minimise_squares.__wrapped__)
    reference = SARIMAX(PANEL.y[:, 0], order=(1, 1, 1), seasonal_order=(1, 0, 1, 6)).fit(disp=False)
    slow = model.predict(PANEL, to_future(PANEL, 5))
    summary = model.summarise_estimates([fast, slow])
    np.testing.assert_allclose(slow.values[:, 0], reference.forecast(5), atol=0.01)
    assert (summary["fits"], summary["slow_fits"]) == (2, 1)


def test_an_estimate_does_not_depend_on_what_memory_held_before():
    orders = Orders([2, 1, 2], [2, 0, 2], 6)
    for start in range(0, 80, 10):
        values, points = CHANGES[start : start + 400], []
        for litter in (0.0, 1e3, -7.0):
            for size in range(3000, 3700, 4):
                np.full(size, litter)
            sarima._minimise_squares.cache_clear()
            points.append(estimate_by_least_squares(values, orders))
        np.testing.assert_array_equal(points[:2], points[1:])


@pytest.mark.parametrize("each_origin", [True, False])
def test_the_statsmodels_estimator_is_its_plain_fit(each_origin):
    keys = {"order": [1, 1, 1], "seasonal_order": [1, 0, 0], "each_origin": each_origin}
    model, fitted = Sarima(SarimaSettings(**keys, estimator="statsmodels")), None
    for history in (PANEL.history(100), PANEL.history(110)):
        forecast = model.predict(history, to_future(history, 5))
        reference = SARIMAX(history.y[:, 0], order=(1, 1, 1), seasonal_order=(1, 0, 0, 6))
        is_fitted = each_origin or fitted is None
        fitted = reference.fit(disp=False) if is_fitted else fitted.apply(history.y[:, 0])
        np.testing.assert_allclose(forecast.values[:, 0], fitted.forecast(5), atol=1e-6)
        assert len(forecast.estimates) == is_fitted
