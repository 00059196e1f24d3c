"""Which input misleads Barcelona's networks on the future? It takes half an hour, and resumes.

Each network is trained as for that test, at the published sizes. It then forecasts with some inputs
held within the range that they had in training.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.inputs import read_barcelona_panel, read_entries, read_settings
from benchmarks.measure import save_table
from previsio.evaluation import scores
from previsio.evaluation.backtest import plan_origins
from previsio.pipeline.entries import BACKTEST, Entry
from previsio.runtime import checkpoints
from previsio.runtime.arrays import Floats
from previsio.runtime.parallel import parallel_map
from previsio.series.panel import Future, Panel
from previsio.studies.barcelona.backtest import thesis_inputs
from previsio.studies.barcelona.networks import seed_by_name
from previsio.studies.barcelona.settings import INPUTS

#: The inputs to clip, by the label of each trial.
HELD = {"none": [], "year": ["year"], "all but year": [name for name in INPUTS if name != "year"]}


class HeldInputs:
    """The thesis's inputs, with those named in `held` clipped to their range in training."""

    def __init__(self, history: Panel) -> None:
        self.training_inputs = thesis_inputs(history, history.future(0, len(history.times)))
        self.held: list[str] = []

    def __call__(self, history: Panel, when: Future) -> dict[str, Floats]:
        inputs = thesis_inputs(history, when)
        return inputs | {
            name: np.clip(
                inputs[name],
                np.nanmin(self.training_inputs[name]),
                np.nanmax(self.training_inputs[name]),
            )
            for name in self.held
        }


def score_held_inputs(panel: Panel, origin: int, entry: Entry) -> list[dict[str, object]]:
    """Fit one network on the rows before `origin`, and score each later year in each trial."""
    history = panel.history(origin)
    future = panel.future(origin, len(panel.times) - origin)
    inputs = HeldInputs(history)
    model = seed_by_name(entry).forecaster(inputs=inputs)
    model.fit(history, len(future.times))
    y = panel.y[origin:]
    rows = []
    for label, names in HELD.items():
        inputs.held = names
        forecast = model.predict(history, future).values
        for year in pd.unique(future.times.year):
            is_scored = (future.times.year == year)[:, None] & ~np.isnan(y)
            scored = (y[is_scored], forecast[is_scored])
            errors = {"wape": scores.wape(*scored), "bias": scores.bias(*scored)}
            rows.append({"model": entry.name, "held": label, "year": year, **errors})
    return rows


def main() -> None:
    panel = read_barcelona_panel()
    entries = read_entries(BACKTEST, "lstm", budget="paper")
    origin = int(plan_origins(panel, read_settings(budget="paper").backtest)[0][0])
    with checkpoints.keep_checkpoints_in(Path("data/cache/checkpoints/unseen_inputs")):
        results = parallel_map(partial(score_held_inputs, panel, origin), entries, "networks")
    save_table([row for rows in results for row in rows], "unseen_inputs")


if __name__ == "__main__":
    main()
