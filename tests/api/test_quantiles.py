import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main


@pytest.fixture(scope="module")
def table():
    y = 50 + np.random.default_rng(0).normal(0, 5, 400)
    return pd.DataFrame({"ds": pd.date_range("2023", periods=400), "y": y})


def test_quantiles_agree_with_the_intervals_and_with_the_noise(table):
    rows = previsio.forecast(table, 5, model="ets", quantile=[90, 10, 50]).forecast
    assert list(rows.columns[-3:]) == ["q_10", "q_50", "q_90"]
    np.testing.assert_allclose(rows[["q_10", "q_90"]], rows[["lo_80", "hi_80"]])
    np.testing.assert_allclose(rows.iloc[:, -3:].mean(), [43.6, 50, 56.4], atol=2)


def test_the_command_bounds_forecasts_intervals_and_quantiles(table, tmp_path):
    table[:100].to_csv(file := tmp_path / "in.csv", index=False)
    options = ["--model", "ets", "--quantile", "1", "99", "--min", "45", "--max", "48"]
    main(["forecast", str(file), "--horizon", "5", "--out", str(tmp_path / "out.csv"), *options])
    rows = pd.read_csv(tmp_path / "out.csv")
    assert (rows[["forecast", "hi_80", "q_99"]] == 48).all(axis=None)
    assert (rows[["lo_95", "q_1"]] == 45).all(axis=None)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"quantile": [0.1, 0.9]}, "percentage"),
        ({"quantile": 100}, "quantile"),
        ({"min": 2, "max": 1}, "min"),
    ],
)
def test_impossible_options_are_refused(table, options, said):
    with pytest.raises(previsio.PrevisioError, match=said):
        previsio.forecast(table, 5, **options)
