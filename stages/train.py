"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

from dataclasses import replace
from typing import Any

from _stage import Stage, one_of, project_root, run

from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import run_tracked
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime import checkpoints
from previsio.tuning.space import Sweep
from previsio.tuning.tuner import Point, best_point, run_sweep

_HEADLINES = 3


def main(stage: Stage) -> None:
    study = stage.study()
    tables = study.settings.models_by_table()
    table = one_of("table", stage.config.table, list(tables))
    models = tables[table]
    if stage.config.model is not None:
        models = [one_of("model", stage.config.model, models)]
    sweeps = stage.parameters.blocks[stage.name].sweeps
    swept = {sweep.model: sweep for sweep in sweeps if sweep.table == table}

    def train(model: str) -> RunRecord:
        if model in swept:
            record = _sweep_and_train(stage, study, swept[model])
        else:
            record = stage.step("train")(study, model)
        headlines = list(record.metrics.items())[:_HEADLINES]
        print(f"{model}: " + ", ".join(f"{name} {value:.4f}" for name, value in headlines))
        return record

    with checkpoints.kept_in(*(study.layout.checkpoints(table, model) for model in models)):
        run_tracked(stage.name, models, project_root(), train)


def _sweep_and_train(stage: Stage, study: Study[Any], sweep: Sweep) -> RunRecord:
    def at(point: Point) -> Study[Any]:
        settings = stage.parameters.blocks[stage.name].settings([(sweep, point)])
        return replace(study, settings=settings)

    judge = stage.step("validate")(study, sweep.model)
    trials = run_sweep(sweep, lambda point: judge.build(at(point)), judge.error, study.general.seed)
    record: RunRecord = stage.step("train")(at(best_point(trials)), sweep.model)
    record = replace(record, trials=trials)
    record.save(study.layout.record(sweep.table, sweep.model))
    return record


if __name__ == "__main__":
    run(main)
