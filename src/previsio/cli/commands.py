"""What each command does and prints."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.outputs import TABLE_SUFFIXES, Outputs, check_output, write_table
from previsio.api.run import Run, run_check, run_forecast
from previsio.cli.telling import ALERT_EXIT_CODE, Telling
from previsio.decisions.questions import Questions
from previsio.predictor.keywords import checked_levels, checked_options
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import sha256
from previsio.series.forecast import LEVELS

_OUTPUTS = ("report", "drivers", "save", "journal", "summary", "title", "unit", "over_time")


def forecast(
    telling: Telling,
    file: Path,
    horizon: str | None,
    future: Path | None,
    out: Path,
    plot: Path | None,
    load: Path | None,
    max_age: str | None,
    strict: bool,
    **options: Any,
) -> int:
    outputs = Outputs.of(out, plot == Path() or plot, **{key: options.pop(key) for key in _OUTPUTS})
    questions = Questions(options.pop("by"), options.pop("above"), options.pop("what_if") or ())
    tell = partial(_tell_notes, telling)
    result, run = run_forecast(
        file, horizon, future, _with_percentages(options), outputs, load, questions, max_age, tell
    )
    telling.say(*result.verdict, *result.answers, key="verdict")
    if telling.wants_scores:
        telling.content |= {"scores": _records(result.scores), "summary": _records(result.summary)}
    code = _tell_run(telling, file, run, strict, max_age)
    telling.content["files"] = outputs.paths
    telling.say(f"Wrote {', '.join(outputs.paths)}.")
    return code


def check(
    telling: Telling, file: Path, journal: Path, max_age: str | None, strict: bool, **options: Any
) -> int:
    run = run_check(file, journal, options, max_age)
    _tell_notes(telling, [note.removesuffix(" The horizon is 1 step.") for note in run.task.notes])
    code = _tell_run(telling, file, run, strict, max_age)
    telling.say(*["Nothing needs attention."] * (not run.alerts))
    return code


def savings(telling: Telling, file: Path, since: str, **options: Any) -> None:
    from previsio.api.functions import savings as savings_since

    result = savings_since(file, since, **options)
    _tell_notes(telling, result.notes)
    telling.say(*result.verdict, key="verdict")
    files = [str(path) for path in (options["out"], options["report"]) if path]
    telling.content |= {"summary": _records(result.table), "files": files}
    telling.say(f"Wrote {', '.join(files)}.")


def backtest(
    telling: Telling,
    file: Path,
    horizon: str | None,
    future: Path | None,
    out: Path | None,
    models: list[str] | None,
    **options: Any,
) -> None:
    from previsio.predictor.ranking import rank_models
    from previsio.predictor.reading import read_task

    check_output(out, [file, future], *TABLE_SUFFIXES)
    options = _with_percentages(options)
    levels = checked_levels(options["level"] or LEVELS)
    task = read_task(file, horizon, checked_options(options), future)[1]
    _tell_notes(telling, task.notes)
    telling.content["read"] = _read(file, task)
    result = rank_models(task, models, levels, options["pretrained"])
    table = result.main_scores.to_string(index=False, float_format="{:.2f}".format)
    telling.say(*result.verdict, key="verdict")
    telling.say("", *table.split("\n"))
    telling.content |= {"scores": _records(result.scores), "files": [str(out)] if out else []}
    error = "RMSE" if task.is_mostly_sparse else "error"
    telling.say(
        "", f"Skill is the percentage of {error} saved over {result.scores['baseline'].iloc[0]}."
    )
    if out:
        write_table(result.scores, out)

    from previsio.pipeline.tracking.origin import origin_tags
    from previsio.pipeline.tracking.record import RunRecord, flatten
    from previsio.pipeline.tracking.store import Experiment

    experiment = Experiment(file.stem, Path(), origin_tags("previsio backtest", Path()))
    params = flatten(
        {"file": file.name, "backtest": task.schedule.plan.model_dump(exclude={"periods"})}
    )
    tags = {"table": "backtest", "data.source": "own file", "data.sha256": sha256(file)}
    for name, row in result.scores.set_index("model").select_dtypes("number").iterrows():
        metrics = {str(key): float(value) for key, value in row.items()}
        experiment.finish(
            experiment.start(str(name)), RunRecord(file.stem, str(name), params, metrics, tags)
        )
    place = "$MLFLOW_TRACKING_URI" if os.environ.get("MLFLOW_TRACKING_URI") else "mlflow.db"
    telling.say(f"Logged to the experiment '{file.stem}' in {place}. See it with: mlflow ui")
    if result.errors:
        raise PrevisioError("\n".join(result.errors.values()))


def init(
    telling: Telling, folder: Path, file: Path | None, horizon: str | None, studies: bool
) -> None:
    from previsio.workspaces.init import create

    create(folder, file, horizon, studies)
    telling.say(f"Made {folder}. Go there and run `dvc repro`. params.yaml says what it forecasts.")


def _tell_notes(telling: Telling, notes: list[str]) -> None:
    telling.say(*notes, key="notes")


def _tell_run(telling: Telling, file: Path, run: Run, strict: bool, max_age: str | None) -> int:
    """It gives the exit code."""
    scores = _records(run.review.scores)
    telling.content |= {"read": _read(file, run.task), "journal_scores": scores}
    telling.content["last_forecast"] = scores[-1] if scores else None
    telling.say(*run.review.lines, key="verdict")
    telling.alert([alert.to_dict() for alert in run.alerts])
    fails = any(alert.kind != "stale" or max_age for alert in run.alerts)
    return ALERT_EXIT_CODE if strict and fails else 0


def _read(file: Path, task: Task) -> dict[str, Any]:
    panel = task.panel
    first, last = task.clock.shown(pd.Series(panel.times[[0, -1]]))
    return {
        "file": str(file),
        "series": len(panel.ids),
        "values": int(pd.notna(panel.y).sum()),
        "freq": panel.frequency.offset.freqstr,
        "first": first.isoformat(),
        "last": last.isoformat(),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """What is not a finite number becomes null."""
    times = table.filter(["origin", "ds", "peak_time"])
    table = table.assign(
        **{str(name): own.map(pd.Timestamp.isoformat) for name, own in times.items()}
    )
    return list(json.loads(table.to_json(orient="records", date_format="iso", double_precision=15)))


def _with_percentages(options: dict[str, Any]) -> dict[str, Any]:
    return options | {
        "level": _percentages(options["level"], "--level", "80 95") or None,
        "quantile": _percentages(options.get("quantile"), "--quantile", "10 50 90") or None,
    }


def _percentages(given: list[str] | None, option: str, example: str) -> list[float]:
    try:
        return [float(word) for text in given or () for word in text.split(",")]
    except ValueError as error:
        raise PrevisioError(f"{option} takes percentages, such as {option} {example}.") from error
