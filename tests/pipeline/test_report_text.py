"""The text of a study's report."""

import numpy as np
import pandas as pd

from previsio.pipeline.reports.report import training_note
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.markdown import markdown_table


def test_only_a_reduced_training_is_flagged():
    def shortfall(effort, published):
        return training_note(RunRecord("study", "model", {}, {}, {}, effort=effort), published)

    assert shortfall({"trees": 32, "grid_points": 54}, {"trees": 600, "grid_points": 54}) == (
        "reduced: 32 of 600 trees"
    )
    assert shortfall({"members": 200}, {"members": 200}) == ""


def test_text_stays_text_in_markdown():
    table = pd.DataFrame({"name": ["a|<b>"], "value": [np.nan]})
    shown = markdown_table(table, {"name": ("Name", ""), "value": ("Value", ".1f")})
    assert shown.splitlines()[-1] == r"| a\|\<b\> |  |"
