"""The committed tables of `make paper` as MLflow runs, which a fresh clone can show untrained."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.pipeline.backtests import metric_prefix
from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.layout import PAPER_RESULTS, VARIANT
from previsio.pipeline.outdated import outdated_in, read_stored_params
from previsio.pipeline.parameters import Block
from previsio.pipeline.tracking.origin import RESULTS
from previsio.pipeline.tracking.record import RunRecord, flatten
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import read_csv, tree_checksum
from previsio.runtime.progress import progress

IMPORTED = "imported"
#: Before a folder's path, the experiment's tag with the checksum that it had when last imported.
_CHECKSUM_TAG = "mlflow.previsio.imported."
#: The columns of a table that are numbers, but no scores.
_SETTINGS = ["period", "window", "layers", "units", "outputs", "lookahead", "days"]


def import_paper_results(block: Block, root: Path) -> int:
    """Log each row of a study under metrics/budget_paper that MLflow lacks. Return how many.

    The run of a row that has since been replaced is tagged as superseded.
    """
    study, added = block.place, 0
    for path in sorted(PAPER_RESULTS.glob(f"**/{study}/params.yaml")):
        folder = path.parent
        experiment = Experiment(study, root, {RESULTS: folder.as_posix()})
        connection = experiment.connection
        client, experiment_id = connection.client, connection.open_experiment(study)
        tag, checksum = _CHECKSUM_TAG + folder.as_posix(), tree_checksum(folder)
        with connection.explaining():
            if client.get_experiment(experiment_id).tags.get(tag) == checksum:
                continue
        try:
            records = list(read_records(folder, block))
        except PrevisioError as error:
            warn(f"{folder} is not imported into MLflow: {error}")
            continue
        added += sum(map(experiment.restore, progress(records, folder.as_posix())))
        experiment.mark_superseded([experiment.runs_of(record)[0] for record in records])
        with connection.explaining():
            client.set_experiment_tag(experiment_id, tag, checksum)
    return added


def read_records(folder: Path, block: Block) -> Iterator[RunRecord]:
    """Make a record of each model that has rows in the folder, from its parameters and tables."""
    params = read_stored_params(folder)
    stored_block = replace(block, values=params[block.place], seed=params["seed"])
    entries = _changed_by_variant(stored_block.read("paper")[1], folder, params, block)
    names = {"losses", *(entry.table for entry in entries)}
    tables = {path.stem: read_csv(path) for path in folder.glob("*.csv") if path.stem in names}
    for entry in entries:
        rows = _rows_of(entry, tables.get(entry.table))
        if rows.empty:
            continue
        general = {key: params[key] for key in ("budget", "source", "seed")}
        # Temperature's ARIMA rows, and any model's test on the future, share a network's name.
        has_losses = entry.family != "sarima" and entry.table != BACKTEST
        yield RunRecord(
            study=block.place,
            model=entry.name,
            params=flatten(general | entry.params),
            metrics=_scores(entry, rows),
            tags=_tags(entry, rows, folder, params),
            curves=_curves(_rows_of(entry, tables.get("losses"))) if has_losses else {},
        )


def _changed_by_variant(
    entries: list[Entry], folder: Path, params: Mapping[str, Any], block: Block
) -> list[Entry]:
    """Leave out the models of a variant that are the same as in the usual run."""
    usual_folder = PAPER_RESULTS / block.place
    if VARIANT not in params or not (usual_folder / "params.yaml").exists():
        return entries
    changed = outdated_in(folder, read_stored_params(usual_folder), block)
    return [own for own in entries if changed is None or own.name in changed.in_file(own.table)]


def _rows_of(entry: Entry, table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None or "model" not in table:
        return pd.DataFrame()
    return table[table["model"] == entry.name]


def _scores(entry: Entry, rows: pd.DataFrame) -> dict[str, float]:
    """Name the rows' numbers as a trained run does. Rows of several regions give their mean."""
    numbers = rows.drop(columns=_SETTINGS, errors="ignore").select_dtypes("number")
    if entry.table == BACKTEST:
        numbers = numbers.rename(columns={"total_mae": "mae"})
        prefixes = [metric_prefix(str(row.period), str(row.horizon)) for row in rows.itertuples()]
        if len(rows) == 1:  # Its only test is also its plain score.
            numbers, prefixes = pd.concat([numbers] * 2), ["", *prefixes]
    else:
        parts = rows.get("strategy", rows.get("horizon", [""] * len(rows)))
        prefixes = ["" if part in ("", "batch") else f"{part}." for part in parts]
    scores = {}
    for prefix, means in numbers.groupby(pd.Index(prefixes), sort=False).mean().iterrows():
        for column, value in means.dropna().items():
            name = str(column).removeprefix("published_")
            scores[f"{'published_' if name != column else ''}{prefix}{name}"] = float(value)
    return scores


def _curves(losses: pd.DataFrame) -> dict[str, list[float]]:
    if losses.empty:
        return {}
    if "curve" not in losses:
        return {"validation_loss": losses["validation_loss"].tolist()}
    by_curve = losses.groupby("curve", sort=False)["validation_loss"]
    return {f"{curve}.validation_loss": values.tolist() for curve, values in by_curve}


def _tags(
    entry: Entry, rows: pd.DataFrame, folder: Path, params: Mapping[str, Any]
) -> dict[str, str]:
    variant = params.get(VARIANT, {}).get("name", "")
    details = filter(None, [entry.table, "published size", f"seed {params['seed']}", variant])
    tags = {
        "table": entry.table,
        "family": entry.family,
        "budget": "paper",
        IMPORTED: "true",
        VARIANT: variant,
        "data.source": str(rows["source"].iloc[0]),
        "training": "; ".join(rows["training"].dropna().unique()) if "training" in rows else "",
        "mlflow.runName": f"{entry.name} ({', '.join(details)})",
        "mlflow.note.content": f"**Imported** from `{folder.as_posix()}`, which `make paper` "
        "wrote. It has those tables' scores and validation losses, and no figure or model.",
    }
    return {name: value for name, value in tags.items() if value}
