"""What each command does and prints."""

import os
from pathlib import Path
from typing import Any

from previsio.api.outputs import TABLE_SUFFIXES, Outputs, check_output, write_table
from previsio.api.run import run_forecast
from previsio.predictor.keywords import checked_levels, checked_options
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.files import sha256
from previsio.series.intervals import LEVELS


def forecast(
    file: Path,
    horizon: str,
    future: Path | None,
    out: Path,
    plot: Path | None,
    report: Path | None,
    drivers: Path | None,
    save: Path | None,
    load: Path | None,
    **options: Any,
) -> None:
    outputs = Outputs.of(out, plot == Path() or plot, report, drivers, save)
    options = _with_percentages(options)
    result = run_forecast(file, horizon, future, options, outputs, load, lambda notes: say(*notes))
    written = [str(path) for path in (out, drivers, report, outputs.plot, save) if path]
    say(*result.verdict, f"Wrote {', '.join(written)}.")


def backtest(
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
    levels = checked_levels(options["level"])
    task = read_task(file, horizon, checked_options(options), future)[1]
    say(*task.notes)
    result = rank_models(task, models, levels)
    table = result.main_scores.to_string(index=False, float_format="{:.2f}".format)
    say(*result.verdict, "", *table.split("\n"))
    error = "RMSE" if task.is_mostly_sparse else "error"
    say("", f"Skill is the percentage of {error} saved over {result.scores['baseline'].iloc[0]}.")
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
    say(f"Logged to the experiment '{file.stem}' in {place}. See it with: mlflow ui")
    if result.errors:
        raise PrevisioError("\n".join(result.errors.values()))


def init(folder: Path, file: Path | None, horizon: str | None, studies: bool) -> None:
    from previsio.workspaces.init import create

    create(folder, file, horizon, studies)
    say(f"Made {folder}. Go there and run `dvc repro`. params.yaml says what it forecasts.")


def _with_percentages(options: dict[str, Any]) -> dict[str, Any]:
    return options | {
        "level": _percentages(options["level"], "--level", "80 95") or LEVELS,
        "quantile": _percentages(options.get("quantile"), "--quantile", "10 50 90") or None,
    }


def _percentages(given: list[str] | None, option: str, example: str) -> list[float]:
    try:
        return [float(word) for text in given or () for word in text.split(",")]
    except ValueError as error:
        raise PrevisioError(f"{option} takes percentages, such as {option} {example}.") from error
