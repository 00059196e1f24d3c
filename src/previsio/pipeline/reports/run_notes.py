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

_CACHE_FOLDER = Path("data/cache/figures")
#: A study's own tables are described under `tests` in conf/published.
_TEST_DESCRIPTIONS = {
    BACKTEST: "Tested on the future: on data later than any that it trained on.",
    FORECAST: "The forecast of the time after the data ends. It has no outcomes to score.",
}
_SKILL_COLUMNS = ("skill", "skill_lo", "skill_hi")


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
    cache_file = _CACHE_FOLDER / f"{study.layout.study}.{run.table}.{run.model}.zip"
    # If the archive is missing or damaged, the figures are drawn again.
    with suppress(OSError, BadZipFile), ZipFile(cache_file) as archive:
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
    """Return what MLflow shows beside a run's record: published scores, skill, text and figures.

    `steps` names the study's functions, as conf/studies has them. `figures` is a folder to draw in,
    in place of the study's own.
    """
    redirected = replace(study, layout=replace(study.layout, figures=figures))
    paths = draw_or_restore_figures(redirected, run, partial(_draw_run, redirected, steps, run))
    return replace(written_notes(study, steps, run), figures=paths)


def written_notes(study: Study[Any], steps: Mapping[str, Any], run: RunRecord) -> Notes:
    """Return the extra metrics, the tags and the Markdown description of a model's run in MLflow.

    The metrics are its published scores and its skill. `steps` names the study's functions, as
    conf/studies has them, among them the one that looks up the published scores. No figure is
    drawn, as that is slow.
    """
    look_up_published = _find_step(steps, "published", run.table)
    published: Published = look_up_published(study, run) if look_up_published else Published({})
    training = published.training or _describe_backtest_training(study, steps, run)
    skill, baselines = _read_skill(study, run)
    published_scores = ", ".join(f"{name} {value:g}" for name, value in published.scores.items())
    sentences = [
        f"**{GENERATED_NOTICE}**" * study.generated,
        (_TEST_DESCRIPTIONS | study.published.get("tests", {})).get(run.table, ""),
        published_scores and f"Published: {published_scores}.",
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
    """Return a note such as "reduced: 40 of 600 trees" on a backtested model's training, or "".

    The note says how far it fell short of the published training. A thesis's model has the same
    settings in the backtest as in the thesis's own test, so the note is that of its run there.
    `steps` names the study's functions, among them the one that looks up the published amount.
    """
    entry = study.models(BACKTEST).get(run.model) if run.table == BACKTEST else None
    if entry is None:
        return ""
    if run.is_diverged:
        return DIVERGED
    for other in study.entries:
        is_in_thesis_test = other.place == entry.place and other.table != BACKTEST
        look_up_published = (
            _find_step(steps, "published", other.table) if is_in_thesis_test else None
        )
        if look_up_published and study.layout.record(other.table, other.name).exists():
            thesis_run = study.record(other.table, other.name)
            published = look_up_published(study, thesis_run)
            return describe_shortfall(thesis_run.effort, published.effort)
    # Any other network takes its defaults from the keys of the thesis's networks.
    is_network = entry.group.common and "training.epochs" in run.params
    is_reduced = is_network and run.tags["budget"] == "quick"
    return "reduced: the brief training of budget quick" if is_reduced else ""


def _figure_cache_key(study: Study[Any], run: RunRecord) -> bytes | None:
    """Return the key of a run's cached figures: a hash of its record, predictions and drawing code.

    Return None outside DVC, where that code's checksum is not known, or if a file is missing.
    """
    name = study.layout.study
    if not is_run_by_dvc():
        return None
    stage = find_stage(Path(), name, "figures", [f"study={name}"])
    code = [Path(path) for path in stage.paths("deps") if is_checksum(path)] if stage else []
    files = [study.predictions_path(run), *code]
    if not code or not all(map(Path.exists, files)):
        return None
    checksums = " ".join([run.fingerprint, *map(hash_sha256, files)])
    return hashlib.sha256(checksums.encode()).hexdigest().encode()


def _find_step(steps: Mapping[str, Any], name: str, table: str) -> Callable[..., Any] | None:
    """Import a study's function for the step `name` in the test `table`, or return None.

    `steps` is from conf/studies, such as `{"figures": {"paper": "package.module.function"}}`.
    """
    target = steps.get(name, {}).get(table)
    return resolve_name(target) if target else None


def _draw_run(study: Study[Any], steps: Mapping[str, Any], run: RunRecord) -> list[Path]:
    """Draw the figures of a model's run from its stored predictions, and return their paths.

    `steps` is the study's block of that name in conf/studies. It may name a function to draw each
    test, such as the thesis's own or the backtest. `run.table` is this run's test. Without such a
    function, a backtest gets the standard figure, and any other run none.
    """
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
    """Read a run's skill from the backtest's leaderboard, with the names of its baselines.

    Skill is the percentage of the best baseline's error that is saved. It and its confidence bounds
    are keyed by MLflow metric, such as `<period>.<horizon>.skill_lo`. Both results are empty until
    the leaderboard has scored this very run.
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
        for prefix in prefixes:
            if _is_scored_in(row, run, prefix):
                skill |= {prefix + name: float(row[name]) for name in _SKILL_COLUMNS}
    baselines = list(dict.fromkeys(rows["baseline"])) if skill else []
    return skill, baselines


def _is_scored_in(row: pd.Series, run: RunRecord, prefix: str) -> bool:
    """Say whether a leaderboard's `row` was scored from this run's forecasts.

    It was if its RMSE equals the run's metric `<prefix>rmse`, to the table's four decimals.
    `prefix` is `period.horizon.`, or "" for the score over all rows.
    """
    recorded_rmse = run.metrics.get(f"{prefix}rmse")
    if recorded_rmse is None:
        return False
    rounding_tolerance = 1e-4 + 1e-6 * abs(recorded_rmse)
    return abs(recorded_rmse - row["rmse"]) <= rounding_tolerance
