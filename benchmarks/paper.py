"""The time and memory of `budget: paper`, from the stages' runs that `make paper` has recorded."""

import pandas as pd

from benchmarks.measure import save_table
from previsio.pipeline.layout import PAPER_RESULTS, STAGE_RUNS


def main() -> None:
    rows = []
    for path in sorted(PAPER_RESULTS.rglob(STAGE_RUNS)):
        runs = pd.read_csv(path)
        cost = {"minutes": runs["seconds"].sum() / 60, "peak_mb": runs["peak_mb"].max()}
        stops = int((~runs["finished"]).sum())
        folder = path.parent.relative_to(PAPER_RESULTS).as_posix()
        rows.append({"folder": folder, **cost, "stopped_and_resumed": stops})
    save_table(rows, "paper")


if __name__ == "__main__":
    main()
