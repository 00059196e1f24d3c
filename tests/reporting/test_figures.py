"""What a reader must be able to see in a figure."""

import numpy as np
import pandas as pd
import pytest

from previsio.reporting.canvas import draw_figure
from previsio.reporting.forecast_figures import draw_backtest, draw_by_step


def test_no_two_models_of_the_published_sizes_share_a_line_style(project, tmp_path):
    table = pd.read_csv(project / "metrics/budget_paper/temperature/backtest_by_step.csv")
    with draw_figure(tmp_path / "by_step.png", "By lead time", False, (13, 8)) as figure:
        draw_by_step(figure, table, "rmse", "Hours ahead", "°C")
        assert figure.axes[0].get_ylabel() == "RMSE (°C)"
        lines = figure.axes[0].lines
        looks = {(line.get_color(), line.get_linestyle(), line.get_marker()) for line in lines}
    assert len(looks) == table["model"].nunique()


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_backtests_errors_have_a_unit_and_are_never_a_single_dot(horizon):
    times, steps = pd.date_range("2024-01-01", periods=40, freq="h"), np.arange(40) % horizon + 1
    rows = pd.DataFrame(
        {"unique_id": "a", "ds": times, "step": steps, "y": 0.0, "forecast": -steps}
    )
    with draw_figure(None, "Backtest", False) as figure:
        draw_backtest(figure, rows, horizon, "kWh", "Hours")
    latest, errors = figure.axes
    assert latest.get_ylabel() == "kWh"
    if horizon == 1:
        assert sum(bar.get_height() for bar in errors.patches) == 40
        assert "(kWh)" in errors.get_xlabel()
    else:
        assert errors.lines[0].get_ydata().tolist() == [1, 2, 3, 4]
        assert (errors.get_xlabel(), "(kWh)" in errors.get_ylabel()) == ("Hours ahead", True)
