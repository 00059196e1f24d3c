"""Import the committed tables of `make paper` as MLflow runs, so a fresh clone can show them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.pipeline.backtests import format_metric_prefix
from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.layout import PAPER_RESULTS, VARIANT
from previsio.pipeline.outdated import find_outdated, read_stored_params
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.verdicts import state_auto_caveats
from previsio.pipeline.tracking.origin import RESULTS
from previsio.pipeline.tracking.record import RunRecord, flatten_params
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import hash_tree, read_csv
from previsio.runtime.progress import show_progress

_IMPORTED_TAG = "imported"
#: Before a folder's path, the experiment's tag with the checksum that it had when last imported.
_CHECKSUM_TAG = "mlflow.previsio.imported."
#: The columns of a table that are numbers, but no scores.
_SETTING_COLUMNS = ["period", "window", "layers", "units", "outputs", "lookahead", "days"]


def import_paper_results(block: Block, root: Path) -> int:
    """Log each model of a study under metrics/budget_paper that MLflow lacks. Return how many.

    `root` holds the MLflow store. The run of a row that has been replaced is tagged as superseded.
    """
    study = block.place
    added_count = 0
    for params_path in sorted(PAPER_RESULTS.glob(f"**/{study}/params.yaml")):
        added_count += _import_folder(params_path.parent, block, root)
    return added_count


def _import_folder(folder: Path, block: Block, root: Path) -> int:
    """Log a folder of `make paper` tables as MLflow runs, and return how many were added.

    `folder` has one study's tables for one seed or variant, and is skipped if it has not changed
    since its last import. `block` is the study's part of params.yaml, and `root` holds the MLflow
    store.
    """
    experiment = Experiment(block.place, root, {RESULTS: folder.as_posix()})
    connection = experiment.connection
    experiment_id = connection.open_experiment(block.place)
    tag = _CHECKSUM_TAG + folder.as_posix()
    checksum = hash_tree(folder)
    with connection.explain_errors():
        if connection.client.get_experiment(experiment_id).tags.get(tag) == checksum:
            return 0
    try:
        records = list(read_records(folder, block))
    except PrevisioError as error:
        warn(f"{folder} is not imported into MLflow: {error}")
        return 0
    added_count = sum(map(experiment.restore, show_progress(records, folder.as_posix())))
    experiment.mark_superseded([experiment.find_runs(record)[0] for record in records])
    with connection.explain_errors():
        connection.client.set_experiment_tag(experiment_id, tag, checksum)
    return added_count


def read_records(folder: Path, block: Block) -> Iterator[RunRecord]:
    """Yield an MLflow run's record for each model that has rows in a folder of `make paper`.

    A record has the model's parameters, scores and validation losses, from the folder's params.yaml
    and CSV files. `block` is the study's part of the project's params.yaml.
    """
    params = read_stored_params(folder)
    stored_block = replace(block, values=params[block.place], seed=params["seed"])
    _, entries = stored_block.read("paper")
    if VARIANT in params:
        entries = _select_changed_by_variant(entries, folder, block)
    table_names = {"losses", *(entry.table for entry in entries)}
    tables = {
        path.stem: read_csv(path) for path in folder.glob("*.csv") if path.stem in table_names
    }
    for entry in entries:
        rows = _select_rows(entry, tables.get(entry.table))
        if rows.empty:
            continue
        general = {key: params[key] for key in ("budget", "source", "seed")}
        # Temperature's ARIMA rows, and any model's test on the future, share a network's name.
        has_losses = entry.family != "sarima" and entry.table != BACKTEST
        yield RunRecord(
            study=block.place,
            model=entry.name,
            params=flatten_params(general | entry.params),
            metrics=_collect_scores(entry, rows),
            tags=_build_tags(entry, rows, folder, params),
            curves=_collect_curves(_select_rows(entry, tables.get("losses"))) if has_losses else {},
        )


def _select_changed_by_variant(entries: list[Entry], folder: Path, block: Block) -> list[Entry]:
    """Return the models whose parameters in `folder` differ from those of the usual full-size run.

    `folder` holds the results of a variant: a run with changed parameters. `entries` are the
    study's models, and `block` is its part of params.yaml. All are returned if there is no usual
    run to compare with.
    """
    usual_folder = PAPER_RESULTS / block.place
    if not (usual_folder / "params.yaml").exists():
        return entries
    changed = find_outdated(folder, read_stored_params(usual_folder), block)
    if changed is None:  # It changes all of them.
        return entries
    return [entry for entry in entries if entry.name in changed.list_for_file(entry.table)]


def _select_rows(entry: Entry, table: pd.DataFrame | None) -> pd.DataFrame:
    """Return the rows of a results `table` whose `model` is the entry's name.

    The result is empty if `table` is None or has no such column.
    """
    if table is None or "model" not in table:
        return pd.DataFrame()
    return table[table["model"] == entry.name]


def _collect_scores(entry: Entry, rows: pd.DataFrame) -> dict[str, float]:
    """Return {MLflow metric's name: value} from the `rows` of the model `entry` in a results table.

    A row's period, horizon or strategy goes before the score's name, as in `reinjection.rmse` and
    `published_reinjection.rmse`. Rows that share those, such as several regions', are averaged.
    """
    numbers = rows.drop(columns=_SETTING_COLUMNS, errors="ignore").select_dtypes("number")
    if entry.table == BACKTEST:
        numbers = numbers.rename(columns={"total_mae": "mae"})
        prefixes = [
            format_metric_prefix(str(row.period), str(row.horizon)) for row in rows.itertuples()
        ]
        if len(rows) == 1:  # Its only test is also its plain score.
            numbers = pd.concat([numbers, numbers])
            prefixes = ["", *prefixes]
    else:
        labels = rows.get("strategy", rows.get("horizon", [""] * len(rows)))
        prefixes = ["" if label in ("", "batch") else f"{label}." for label in labels]
        if "inputs" in rows:  # The annual study's scores are also given by their set of inputs.
            numbers = pd.concat([numbers, numbers])
            prefixes += [f"{inputs}." for inputs in rows["inputs"]]
    scores = {}
    for prefix, means in numbers.groupby(pd.Index(prefixes), sort=False).mean().iterrows():
        for column, value in means.dropna().items():
            score = str(column).removeprefix("published_")
            origin = "published_" if score != column else ""
            scores[f"{origin}{prefix}{score}"] = float(value)
    return scores


def _collect_curves(losses: pd.DataFrame) -> dict[str, list[float]]:
    """Return a model's validation losses by epoch, keyed by their MLflow metric's name.

    `losses` has a row for each epoch. If the model has several networks, such as one for each fold,
    the column `curve` names them, and each gets its own list.
    """
    if losses.empty:
        return {}
    if "curve" not in losses:
        return {"validation_loss": losses["validation_loss"].tolist()}
    by_curve = losses.groupby("curve", sort=False)["validation_loss"]
    return {f"{curve}.validation_loss": values.tolist() for curve, values in by_curve}


def _build_tags(
    entry: Entry, rows: pd.DataFrame, folder: Path, params: Mapping[str, Any]
) -> dict[str, str]:
    """Return the MLflow tags of one model's imported run, without the empty ones.

    `entry` is the model in params.yaml, and `rows` are its rows in a results table. `folder` holds
    that table, and `params` are the parameters that made it.
    """
    variant = params.get(VARIANT, {}).get("name", "")
    details = filter(None, [entry.table, "published size", f"seed {params['seed']}", variant])
    tags = {
        "table": entry.table,
        "family": entry.family,
        "budget": "paper",
        _IMPORTED_TAG: "true",
        VARIANT: variant,
        "data.source": str(rows["source"].iloc[0]),
        "training": "; ".join(rows["training"].dropna().unique()) if "training" in rows else "",
        "mlflow.runName": f"{entry.name} ({', '.join(details)})",
        "mlflow.note.content": f"**Imported** from `{folder.as_posix()}`, which `make paper` "
        "wrote. It has those tables' scores and validation losses, and no figure or model.",
    }
    if caveats := state_auto_caveats(folder.name, tags):
        tags["mlflow.note.content"] += f"\n\n{caveats}"
    return {name: value for name, value in tags.items() if value}
