"""`auto` on GENERATED sales of the 15th and the last day of each month."""

import numpy as np
import pandas as pd

import previsio


def test_each_half_of_the_month_keeps_its_level():
    times = pd.date_range("2019", periods=98, freq="SME")
    sales = 100 + 50 * (np.arange(98) % 2) + np.random.default_rng(0).normal(0, 1, 98)
    rows = previsio.forecast(pd.DataFrame({"date": times, "sales": sales})[:-2], "1mo").forecast
    assert rows["ds"].tolist() == list(times[-2:])
    np.testing.assert_allclose(rows["forecast"], [100, 150], rtol=0.05)
