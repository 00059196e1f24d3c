"""An epoch of Barcelona's networks at the published sizes, beside the release's.

It counts the processor's time on one core, with the validation, and after any compiling.
"""

import json
import subprocess
import sys
import time

import yaml

from benchmarks.measure import show
from benchmarks.release import HERE, Checkout, beside, released
from previsio.runtime.settings import at_budget, merged

NETWORKS = ["lstm_elu", "bilstm_elu"]
WARM_UP_ROWS = 200


def epoch_seconds(side: Checkout, name: str) -> float:
    block = at_budget(yaml.safe_load((side.folder / "params.yaml").read_text()), "paper", "")
    keys = merged(block["barcelona"]["lstm_common"], block["barcelona"]["models"]["lstm"][name])
    keys = merged(keys, {"training": {"epochs": 1}})
    command = [sys.executable, "-m", "benchmarks.epoch", json.dumps(keys)]
    return float(subprocess.check_output(command, env=side.variables).split()[-1])


def time_one(keys: str) -> None:
    """With whichever previsio Python finds."""
    from benchmarks.inputs import thesis_rows
    from previsio.models.neural.row_lstm import Lstm

    (inputs, y), model = thesis_rows(test=False), Lstm(Lstm.schema.model_validate_json(keys), 1)
    model.fit(inputs[:WARM_UP_ROWS], y[:WARM_UP_ROWS])
    start = time.process_time()
    model.fit(inputs, y)
    print(time.process_time() - start)


def main() -> None:
    with released() as release:
        rows = [
            {"model": name, **beside(*(epoch_seconds(side, name) for side in (HERE, release)))}
            for name in NETWORKS
        ]
    show(rows, "epoch")


if __name__ == "__main__":
    time_one(sys.argv[1]) if sys.argv[1:] else main()
