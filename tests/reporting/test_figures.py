"""What a reader must be able to see in a figure."""

import pandas as pd

from previsio.reporting.canvas import draw_figure
from previsio.reporting.forecast_figures import draw_by_step


def test_no_two_models_of_the_published_sizes_share_a_line_style(project, tmp_path):
    table = pd.read_csv(project / "metrics/budget_paper/temperature/backtest_by_step.csv")
    with draw_figure(tmp_path / "by_step.png", "By lead time", False, (13, 8)) as figure:
        draw_by_step(figure, table, "rmse", "Hours ahead")
        lines = figure.axes[0].lines
        looks = {(line.get_color(), line.get_linestyle(), line.get_marker()) for line in lines}
    assert len(looks) == table["model"].nunique()
