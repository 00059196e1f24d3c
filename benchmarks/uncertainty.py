"""The XGBoost ensembles and MC dropout, each beside the plain loop that it replaces.

Every side is a process that loads the thesis's rows, fits, and predicts the test rows. `work` is
the seconds after its imports and loading.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.inputs import models_of, thesis_rows
from benchmarks.measure import measure_module, show
from previsio.evaluation import scores
from previsio.models.core.regressor import normal_spread, percentile_spread

SEED, ENSEMBLES, DROPOUTS = 42, models_of("paper", "ensemble"), models_of("paper", "dropout")
Work = Callable[[pd.DataFrame, np.ndarray, pd.DataFrame], pd.DataFrame]


def ensemble(name: str, ours: bool) -> Work:
    from xgboost import XGBRegressor

    from previsio.models.tabular.ensemble import Ensemble

    settings = ENSEMBLES[name]

    def by_previsio(inputs, y, test):
        model = Ensemble(settings, SEED)
        model.fit(inputs, y)
        return model.predict(test)

    def by_loop(inputs, y, test):
        """Each fit has every core, and its own copy of any resample."""
        members = []
        for seed in range(SEED, SEED + settings.members):
            draws = np.random.default_rng(seed).integers(len(y), size=len(y))
            rows = draws if settings.bootstrap else slice(None)
            member = XGBRegressor(**settings.params.given, random_state=seed)
            members.append(member.fit(inputs.iloc[rows], y[rows]).predict(test))
        return percentile_spread(np.stack(members))

    return by_previsio if ours else by_loop


def dropout(name: str, ours: bool) -> Work:
    import torch

    from previsio.models.neural.row_lstm import Lstm, McDropout
    from previsio.models.neural.training import in_batches

    settings, models = DROPOUTS[name], Path("models/barcelona")

    def by_previsio(inputs, y, test):
        running = settings.model_copy(update={"batch_norm": "running"})  # As in the loop.
        model = McDropout(running, SEED, Lstm.load(models / settings.network))
        model.fit(inputs, y)
        return model.predict(test)

    def by_loop(inputs, y, test):
        torch.manual_seed(SEED)
        model = Lstm.load(models / settings.network)
        network, rows = model.network.eval(), model.as_tensor(test)
        for number, layer in enumerate(network.head):
            if isinstance(layer, torch.nn.Dropout):
                network.head[number] = torch.nn.Dropout(layer.p)
        passes = [in_batches(network, rows) for _ in range(settings.passes)]
        return normal_spread(network.in_target_units(torch.stack(passes)))

    return by_previsio if ours else by_loop


def run_side(name: str, side: str, out: str) -> None:
    work = (ensemble if name in ENSEMBLES else dropout)(name, side == "previsio")
    (inputs, y), (test, truth) = thesis_rows(test=False), thesis_rows(test=True)
    start = time.perf_counter()
    rows = work(inputs, y, test)
    result = {
        "work": time.perf_counter() - start,
        "mae": scores.mae(truth, rows["forecast"].to_numpy()),
        "mean_sd": rows["sd"].mean(),
        "coverage_95": scores.coverage(truth, rows["lo_95"].to_numpy(), rows["hi_95"].to_numpy()),
    }
    Path(out).write_text(json.dumps(result))


def main() -> None:
    table = []
    with TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        for name in [*ENSEMBLES, *DROPOUTS]:
            for side in ("plain loop", "previsio"):
                cost = measure_module("uncertainty", name, side, out)
                table.append({"model": name, "by": side, **cost, **json.loads(out.read_text())})
            table[-1]["times faster"] = table[-2]["work"] / table[-1]["work"]
    show(table, "uncertainty")


if __name__ == "__main__":
    run_side(*sys.argv[1:]) if sys.argv[1:] else main()
