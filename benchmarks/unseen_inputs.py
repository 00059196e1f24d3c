"""Which input misleads Barcelona's networks on the future? It takes half an hour, and resumes.

Each network is trained as for that test, at the published sizes. It then forecasts with some inputs
held within the range that they had in training.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.inputs import barcelona_panel, entries_of, settings_of
from benchmarks.measure import show
from previsio.evaluation import scores
from previsio.evaluation.backtest import planned_origins
from previsio.pipeline.entries import BACKTEST, Entry
from previsio.runtime import checkpoints
from previsio.runtime.arrays import Floats
from previsio.runtime.parallel import parallel_map
from previsio.series.panel import Future, Panel
from previsio.studies.barcelona.backtest import thesis_inputs
from previsio.studies.barcelona.networks import with_own_stream
from previsio.studies.barcelona.settings import INPUTS

HELD = {"none": [], "year": ["year"], "all but year": [name for name in INPUTS if name != "year"]}


class HeldInputs:
    def __init__(self, history: Panel) -> None:
        self.seen = thesis_inputs(history, history.future(0, len(history.times)))
        self.held: list[str] = []

    def __call__(self, history: Panel, when: Future) -> dict[str, Floats]:
        inputs = thesis_inputs(history, when)
        return inputs | {
            name: np.clip(inputs[name], np.nanmin(self.seen[name]), np.nanmax(self.seen[name]))
            for name in self.held
        }


def measured(panel: Panel, origin: int, entry: Entry) -> list[dict[str, object]]:
    history, future = panel.history(origin), panel.future(origin, len(panel.times) - origin)
    model = with_own_stream(entry).forecaster(inputs=(inputs := HeldInputs(history)))
    model.fit(history, len(future.times))
    rows, y = [], panel.y[origin:]
    for label, names in HELD.items():
        inputs.held = names
        forecast = model.predict(history, future).values
        for year in pd.unique(future.times.year):
            kept = (future.times.year == year)[:, None] & ~np.isnan(y)
            errors = {f.__name__: f(y[kept], forecast[kept]) for f in (scores.wape, scores.bias)}
            rows.append({"model": entry.name, "held": label, "year": year, **errors})
    return rows


def main() -> None:
    panel, entries = barcelona_panel(), entries_of(BACKTEST, "lstm", budget="paper")
    origin = int(planned_origins(panel, settings_of(budget="paper").backtest)[0][0])
    with checkpoints.kept_in(Path("data/cache/checkpoints/unseen_inputs")):
        results = parallel_map(partial(measured, panel, origin), entries, "networks")
    show([row for rows in results for row in rows], "unseen_inputs")


if __name__ == "__main__":
    main()
