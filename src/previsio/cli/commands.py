"""What each command does and prints. The arguments of each are those that `main` parses for it."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.outputs import (
    TABLE_SUFFIXES,
    Outputs,
    check_output,
    choose_plot_path,
    write_table,
)
from previsio.api.run import Run, run_check, run_forecast
from previsio.cli.reporter import Reporter
from previsio.decisions.questions import Questions
from previsio.predictor.keywords import keep_flags, parse_levels, parse_options
from previsio.predictor.ranking import rank_models
from previsio.predictor.reading import read_task
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError, require_extra
from previsio.runtime.files import hash_sha256
from previsio.runtime.parallel import use_scheduler
from previsio.series.forecast import LEVELS

_ALERT_EXIT_CODE = 3
_OUTPUT_OPTIONS = ("report", "drivers", "save", "journal", "summary", "title", "unit", "over_time")


def run_command(
    command: str, reporter: Reporter, scheduler: str | None = None, **arguments: Any
) -> int | None:
    """Run the command of that name on its parsed `arguments`, and return any exit code."""
    commands: dict[str, Callable[..., int | None]] = {
        "forecast": _forecast_file,
        "check": _check_journal,
        "savings": _estimate_savings,
        "backtest": _backtest_file,
        "example": _write_example,
        "init": _create_workspace,
    }
    with reporter.capture_run(), keep_flags(), use_scheduler(scheduler):
        return commands[command](reporter, **arguments)


def _forecast_file(
    reporter: Reporter,
    file: Path,
    horizon: str | None,
    future: Path | None,
    out: Path,
    plot: Path | bool | None,
    load: Path | None,
    max_age: str | None,
    strict: bool,
    **options: Any,
) -> int:
    """Run `previsio forecast`: forecast `file`, write the outputs, and report the verdict.

    The arguments are the command's flags. Return the exit code: 3 if a `strict` run has a failing
    alert, else 0.
    """
    output_options = {name: options.pop(name) for name in _OUTPUT_OPTIONS}
    outputs = Outputs(out, choose_plot_path(plot, out), **output_options)
    questions = Questions(
        by=options.pop("by"),
        above=options.pop("above"),
        what_if=options.pop("what_if") or (),
        price=options.pop("price"),
        acknowledge=options.pop("acknowledge") or (),
    )
    options = _parse_percentage_options(options)
    result, run = run_forecast(
        file, horizon, future, options, outputs, load, questions, max_age, reporter.print_notes
    )
    reporter.print_lines(*result.verdict, *result.answers, key="verdict")
    if reporter.as_json:  # The baselines' intervals take time, so only then are they scored.
        reporter.content["scores"] = _to_json_records(result.scores)
        reporter.content["summary"] = _to_json_records(result.summary)
        reporter.content["budget"] = _to_json_records(result.budget)
    _report_run(reporter, file, run)
    reporter.content["files"] = outputs.paths
    reporter.print_lines(f"Wrote {', '.join(outputs.paths)}.")
    return _choose_exit_code(run, strict, max_age)


def _check_journal(
    reporter: Reporter, file: Path, journal: Path, max_age: str | None, strict: bool, **options: Any
) -> int:
    """Run `previsio check`: score the journal's forecasts against `file`, and report alerts.

    Return the exit code: 3 if a `strict` run has a failing alert, else 0.
    """
    price, acknowledge = options.pop("price"), options.pop("acknowledge") or ()
    run = run_check(file, journal, options, max_age, price, acknowledge)
    # A check forecasts nothing, so the horizon that the table was read with would only confuse.
    reporter.print_notes([note.removesuffix(" The horizon is 1 step.") for note in run.task.notes])
    reporter.print_notes(run.price_notes)
    _report_run(reporter, file, run)
    if not run.alerts:
        reporter.print_lines("Nothing needs attention.")
    return _choose_exit_code(run, strict, max_age)


def _estimate_savings(reporter: Reporter, file: Path, since: str, **options: Any) -> None:
    """Run `previsio savings`: report the use in `file` against a weather-normalised baseline.

    `since` is the first day after the change, or a column of such days. `options` are the command's
    other flags, and `reporter` prints the lines or gathers them as JSON.
    """
    from previsio.api.functions import savings  # Slow to import.

    if levels := _parse_percentages(options.pop("level"), "--level", "90"):
        options["level"] = levels
    result = savings(file, since, **options)
    reporter.print_notes(result.notes)
    reporter.print_lines(*result.verdict, key="verdict")
    files = [str(path) for path in (options["out"], options["report"]) if path]
    reporter.content |= {
        "summary": _to_json_records(result.table),
        "events": _to_json_records(result.events),
        "files": files,
    }
    reporter.print_lines(f"Wrote {', '.join(files)}.")


def _backtest_file(
    reporter: Reporter,
    file: Path,
    horizon: str | None,
    future: Path | None,
    out: Path | None,
    models: list[str] | None,
    **options: Any,
) -> None:
    """Run `previsio backtest`: rank models by rolling-origin forecasts of `file`, and report it.

    The arguments are the command's flags. The leaderboard is printed, written to any file `out`,
    and logged to MLflow. If a user's model fails, the error is raised after the others are
    reported.
    """
    check_output(out, [file, future], *TABLE_SUFFIXES)
    options = _parse_percentage_options(options)
    levels = parse_levels(options["level"] or LEVELS)
    _, task = read_task(file, horizon, parse_options(options), future)
    reporter.print_notes(task.notes)
    reporter.content["read"] = _describe_table(file, task)

    ranking = rank_models(task, models, levels, options["pretrained"])
    reporter.print_lines(*ranking.verdict, key="verdict")
    table = ranking.main_scores.to_string(index=False, float_format="{:.2f}".format)
    reporter.print_lines("", *table.split("\n"))
    reporter.content["scores"] = _to_json_records(ranking.scores)
    reporter.content["files"] = [str(out)] if out else []
    measure = "RMSE" if task.is_mostly_sparse else "error"
    baseline = ranking.scores["baseline"].iloc[0]
    reporter.print_lines("", f"Skill is the percentage of {measure} saved over {baseline}.")
    if out:
        write_table(ranking.scores, out)
    reporter.print_lines(_log_to_mlflow(file, task, ranking.scores))
    if ranking.errors:
        raise PrevisioError("\n".join(ranking.errors.values()))


def _log_to_mlflow(file: Path, task: Task, scores: pd.DataFrame) -> str:
    """Log a backtest of `file` to MLflow, with a run for each model's row of `scores`.

    `task` gives the backtest's settings. Return a line for the user: where the runs are, or how to
    install MLflow.
    """
    try:
        require_extra("pipeline", "Logging the scores to MLflow", "mlflow")
    except PrevisioError as error:
        return str(error)
    from previsio.pipeline.tracking.origin import build_origin_tags
    from previsio.pipeline.tracking.record import RunRecord, flatten_params
    from previsio.pipeline.tracking.store import Experiment

    experiment = Experiment(file.stem, Path(), build_origin_tags("previsio backtest", Path()))
    plan = task.schedule.plan.model_dump(exclude={"periods"})
    params = flatten_params({"file": file.name, "backtest": plan})
    tags = {"table": "backtest", "data.source": "own file", "data.sha256": hash_sha256(file)}
    for model, row in scores.set_index("model").select_dtypes("number").iterrows():
        metrics = {str(name): float(value) for name, value in row.items()}
        record = RunRecord(file.stem, str(model), params, metrics, tags)
        experiment.finish(experiment.start(str(model)), record)
    store = "$MLFLOW_TRACKING_URI" if os.environ.get("MLFLOW_TRACKING_URI") else "mlflow.db"
    return f"Logged to the experiment '{file.stem}' in {store}. See it with: mlflow ui"


def _write_example(reporter: Reporter, until: str, out: Path) -> None:
    """Run `previsio example`."""
    from previsio.cli.example import write_example  # No other command needs its imports.

    write_example(reporter, until, out)


def _create_workspace(
    reporter: Reporter, folder: Path, file: Path | None, horizon: str | None, studies: bool
) -> None:
    """Run `previsio init`: make `folder` a DVC project that forecasts `file` over `horizon`.

    With no `file` it gets a generated example. `studies` adds the four published studies.
    """
    require_extra("pipeline", "A workspace", "dvc", "hydra", "mlflow")
    from previsio.workspaces.init import init_workspace

    init_workspace(folder, file, horizon, studies)
    reporter.print_lines(
        f"Made {folder}. Go there and run `dvc repro`. params.yaml says what it forecasts."
    )


def _report_run(reporter: Reporter, file: Path, run: Run) -> None:
    """Report what was read, how the journal's forecasts did, the excess and the alerts."""
    scores = _to_json_records(run.review.scores)
    reporter.content["read"] = _describe_table(file, run.task)
    reporter.content["journal_scores"] = scores
    reporter.content["last_forecast"] = scores[-1] if scores else None
    reporter.print_lines(*run.review.lines, key="verdict")
    reporter.content["excess"] = _to_json_records(run.review.excess)
    reporter.content["budget_progress"] = _to_json_records(run.review.budget_progress)
    reporter.content["acknowledged"] = [alert.to_dict() for alert in run.review.acknowledged]
    reporter.print_lines(*run.review.excess_lines)
    reporter.print_alerts([alert.to_dict() for alert in run.alerts])


def _choose_exit_code(run: Run, strict: bool, max_age: str | None) -> int:
    """Return 3 if a `strict` run has an alert, else 0. Stale data counts only with `max_age`."""
    has_failing_alert = any(alert.kind != "stale" or max_age for alert in run.alerts)
    return _ALERT_EXIT_CODE if strict and has_failing_alert else 0


def _describe_table(file: Path, task: Task) -> dict[str, Any]:
    """Return the JSON's `read`: the table's size, its step, and its first and last times."""
    panel = task.panel
    first, last = task.clock.format_times(pd.Series(panel.times[[0, -1]]))
    return {
        "file": str(file),
        "series": len(panel.ids),
        "values": int(pd.notna(panel.y).sum()),
        "freq": panel.frequency.offset.freqstr,
        "first": first.isoformat(),
        "last": last.isoformat(),
    }


def _to_json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a dict for each row, with times in ISO 8601, and null for NaN and infinity."""
    times = table.filter(["origin", "ds", "peak_time"])
    iso_times = {str(name): column.map(pd.Timestamp.isoformat) for name, column in times.items()}
    # Only in the table of excess use is `since` a time. In that of savings it is already text.
    if "cumulative_excess" in table:
        iso_times["since"] = table["since"].map(pd.Timestamp.isoformat, na_action="ignore")
    text = table.assign(**iso_times).to_json(
        orient="records", date_format="iso", double_precision=15
    )
    return list(json.loads(text))


def _parse_percentage_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return `options` with the words of `--level` and `--quantile` as numbers, or as None."""
    return options | {
        "level": _parse_percentages(options["level"], "--level", "80 95") or None,
        "quantile": _parse_percentages(options.get("quantile"), "--quantile", "10 50 90") or None,
    }


def _parse_percentages(words: list[str] | None, flag: str, example: str) -> list[float]:
    """Parse a flag's words, such as `80 95` or `80,95`. `flag` and `example` are for the error."""
    try:
        return [float(number) for word in words or () for number in word.split(",")]
    except ValueError as error:
        raise PrevisioError(f"{flag} takes percentages, such as {flag} {example}.") from error
