"""What an MLflow run shows beside its record: its test, figure, published scores and skill.

All of it comes from stored results, so none of this code decides one. Figures are cached, and drawn
again only if their run or their code changes.
"""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from previsio.pipeline.backtests import format_metric_prefix
from previsio.pipeline.entries import BACKTEST, FORECAST
from previsio.pipeline.reports.report import describe_shortfall
from previsio.pipeline.reports.verdicts import state_auto_caveats
from previsio.pipeline.stages import find_stage, is_checksum, is_run_by_dvc
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import DIVERGED, Notes, RunRecord
from previsio.pipeline.tracking.trials import name_winners
from previsio.reporting.canvas import draw_figure
from previsio.reporting.forecast_figures import draw_backtest
from previsio.runtime.files import hash_sha256, read_csv, replace_atomically, write_bytes
from previsio.series.generated import GENERATED_NOTICE

_FOLDER = Path("data/cache/figures")
#: A study's own tables are described under `tests` in conf/published.
_TESTS = {
    BACKTEST: "Tested on the future: on data later than any that it trained on.",
    FORECAST: "The forecast of the time after the data ends. It has no outcomes to score.",
}
_SKILL = ("skill", "skill_lo", "skill_hi")


@dataclass(frozen=True)
class Published:
    """What a study published for a model."""

    #: By the names of the run's own metrics.
    scores: Mapping[str, float]
    #: How the run's training differed from the study's.
    training: str = ""
    #: How much the study trained the model, such as {"trees": 600}.
    effort: Mapping[str, float] = field(default_factory=dict)
    #: Anything else that is needed to read the run, as Markdown.
    remark: str = ""


def draw_or_restore_figures(
    study: Study[Any], run: RunRecord, draw: Callable[[], list[Path]]
) -> list[Path]:
    """Return the paths of a run's figures, restored from the cache or made by `draw`.

    `draw` writes them under the layout's folder of figures, and returns their paths.
    """
    cache_key = _figure_cache_key(study, run)
    if cache_key is None:
        return draw()
    folder = study.layout.figure_folder
    cache_file = _FOLDER / f"{study.layout.study}.{run.table}.{run.model}.zip"
    with (
        suppress(OSError, BadZipFile),
        ZipFile(cache_file) as archive,
    ):  # Else they are drawn again.
        if archive.comment == cache_key:
            for name in archive.namelist():
                write_bytes(archive.read(name), folder / name)
            return [folder / name for name in archive.namelist()]
    paths = draw()
    with replace_atomically(cache_file) as draft, ZipFile(draft, "w") as archive:
        archive.comment = cache_key
        for path in paths:
            archive.write(path, path.relative_to(folder))
    return paths


def notes_on(
    study: Study[Any], steps: Mapping[str, Any], run: RunRecord, figures: Path | None = None
) -> Notes:
    """Return a run's notes for MLflow, with its figures.

    `steps` are the study's, from conf/studies. `figures` is another folder to draw in.
    """
    elsewhere = replace(study, layout=replace(study.layout, figures=figures))
    drawn = draw_or_restore_figures(elsewhere, run, partial(_draw_run, elsewhere, steps, run))
    return replace(written_notes(study, steps, run), figures=drawn)


def written_notes(study: Study[Any], steps: Mapping[str, Any], run: RunRecord) -> Notes:
    """Return a run's published scores, skill, tags and description, without the slow figures."""
    step = _find_step(steps, "published", run.table)
    published: Published = step(study, run) if step else Published({})
    training = published.training or _describe_backtest_training(study, steps, run)
    skill, baselines = _read_skill(study, run)
    compared = ", ".join(f"{name} {value:g}" for name, value in published.scores.items())
    sentences = [
        f"**{GENERATED_NOTICE}**" * study.generated,
        (_TESTS | study.published.get("tests", {})).get(run.table, ""),
        compared and f"Published: {compared}.",
        training and f"Training: {training}.",
        *name_winners(run),
        published.remark,
        state_auto_caveats(run.study, run.tags),
    ]
    tags = {"training": training, "baseline": ", ".join(baselines)}
    return Notes(
        {f"published_{name}": value for name, value in published.scores.items()} | skill,
        {name: value for name, value in tags.items() if value},
        "\n\n".join(filter(None, sentences)),
    )


def _describe_backtest_training(study: Study[Any], steps: Mapping[str, Any], run: RunRecord) -> str:
    """Say how a backtested model's training fell short of its study's, or return "".

    A thesis's model has the same keys here as in the thesis's test, so that run's shortfall holds.
    """
    entry = study.models(BACKTEST).get(run.model) if run.table == BACKTEST else None
    if entry is None:
        return ""
    if run.is_diverged:
        return DIVERGED
    for twin in study.entries:
        is_twin = twin.place == entry.place and twin.table != BACKTEST
        step = _find_step(steps, "published", twin.table) if is_twin else None
        if step and study.layout.record(twin.table, twin.name).exists():
            thesis_run = study.record(twin.table, twin.name)
            return describe_shortfall(thesis_run.effort, step(study, thesis_run).effort)
    # Any other network takes its defaults from the keys of the thesis's networks.
    is_network = entry.group.common and "training.epochs" in run.params
    is_reduced = is_network and run.tags["budget"] == "quick"
    return "reduced: the brief training of budget quick" if is_reduced else ""


def _figure_cache_key(study: Study[Any], run: RunRecord) -> bytes | None:
    """Hash a run's record, its predictions and the code that draws.

    Return None outside DVC, where that code's checksum is not known.
    """
    name = study.layout.study
    if not is_run_by_dvc():
        return None
    stage = find_stage(Path(), name, "figures", [f"study={name}"])
    code = [Path(path) for path in stage.paths("deps") if is_checksum(path)] if stage else []
    files = [study.predictions_path(run), *code]
    if not code or not all(map(Path.exists, files)):
        return None
    return (
        hashlib.sha256(" ".join([run.fingerprint, *map(hash_sha256, files)]).encode())
        .hexdigest()
        .encode()
    )


def _find_step(steps: Mapping[str, Any], name: str, table: str) -> Callable[..., Any] | None:
    """Return the study's function of that `name` for a table, or None if it has none.

    `steps` is the study's, from conf/studies: {step's name: {table: function's dotted name}}.
    """
    target = steps.get(name, {}).get(table)
    return resolve_name(target) if target else None


def _draw_run(study: Study[Any], steps: Mapping[str, Any], run: RunRecord) -> list[Path]:
    """Draw a run's figures by the study's own step, or as a backtest, and return their paths."""
    path = study.layout.model_figure(run.table, run.model)
    if run.is_diverged:
        with draw_figure(path, run.model, study.generated, (6, 1.5)) as figure:
            figure.text(0.5, 0.45, "The network diverged, and has no forecasts.", ha="center")
        return [path]
    if draw := _find_step(steps, "figures", run.table):
        return draw(study, run)
    if run.table != BACKTEST:
        return []
    unit, step_name = study.settings.name_unit(), study.settings.name_steps()
    with draw_figure(path, f"{run.model} on the future", study.generated, (13, 4.4)) as figure:
        draw_backtest(
            figure, study.load_predictions(run), run.params["backtest.step"], unit, step_name
        )
    return [path]


def _read_skill(study: Study[Any], run: RunRecord) -> tuple[dict[str, float], list[str]]:
    """Return a run's skill in each test, and the baselines that it is measured against.

    Both are empty until the leaderboard has scored this very run.

    Skill is the percentage of the best baseline's error that is saved. It is keyed by MLflow
    metric, such as `<period>.<horizon>.skill`.
    """
    path = study.layout.table(BACKTEST)
    if run.table != BACKTEST or run.is_diverged or not path.exists():
        return {}, []
    table = read_csv(path)
    rows = table[table["model"] == run.model]
    skill: dict[str, float] = {}
    for _, row in rows.iterrows():
        test_prefix = format_metric_prefix(row["period"], row["horizon"])
        # The skill in a model's only test is also logged under the plain names.
        prefixes = [test_prefix] if len(rows) > 1 else ["", test_prefix]
        for prefix in (prefix for prefix in prefixes if _is_scored_in(row, run, prefix)):
            skill |= {prefix + name: float(row[name]) for name in _SKILL}
    return skill, list(dict.fromkeys(rows["baseline"])) if skill else []


def _is_scored_in(row: pd.Series, run: RunRecord, prefix: str) -> bool:
    """Say whether a leaderboard's `row` was scored from this run's forecasts.

    It was if its RMSE equals the run's metric `<prefix>rmse`, to the table's four decimals.
    `prefix` is `period.horizon.`, or "" for the score over all rows.
    """
    recorded_rmse = run.metrics.get(f"{prefix}rmse")
    return recorded_rmse is not None and abs(recorded_rmse - row["rmse"]) <= 1e-4 + 1e-6 * abs(
        recorded_rmse
    )
