"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

import hashlib
from dataclasses import replace
from typing import Any

from _stage import checked_parameters, one_of, open_study, project_root, run, study_step
from omegaconf import DictConfig

from previsio.provenance import read_provenance
from previsio.study import Study
from previsio.sweeps.search import best_point, run_sweep
from previsio.sweeps.space import Sweep
from previsio.tracking.live import run_tracked
from previsio.tracking.record import RunRecord

_HEADLINES = 3


def main(config: DictConfig) -> None:
    study = open_study(config)
    tables = study.settings.models_by_table()
    models = tables[one_of("table", config.table, list(tables))]
    if config.model is not None:
        models = [one_of("model", config.model, models)]
    sweeps = checked_parameters(config).blocks[config.study].sweeps
    swept = {sweep.model: sweep for sweep in sweeps if sweep.table == config.table}

    def train(model: str) -> RunRecord:
        if model in swept:
            record = _sweep_and_train(config, study, swept[model])
        else:
            record = study_step(config, "train")(study, model)
        headlines = list(record.metrics.items())[:_HEADLINES]
        print(f"{model}: " + ", ".join(f"{name} {value:.4f}" for name, value in headlines))
        return record

    run_tracked(config.study, models, project_root(), train)


def _sweep_and_train(config: DictConfig, study: Study[Any], sweep: Sweep) -> RunRecord:
    block, validate = (
        checked_parameters(config).blocks[config.study],
        study_step(config, "validate"),
    )

    def at(point: dict[str, Any]) -> Study[Any]:
        return replace(study, settings=block.settings([(sweep, point)]))

    inputs = repr((study.general, study.settings, sweep.path, read_provenance(study.layout)))
    journal = (
        project_root() / "data/cache/sweeps" / f"{hashlib.sha256(inputs.encode()).hexdigest()}.json"
    )
    trials = run_sweep(
        sweep, lambda point: validate(at(point), sweep.model), study.general.seed, journal
    )
    record: RunRecord = study_step(config, "train")(at(best_point(trials)), sweep.model)
    record = replace(record, trials=trials)
    record.save(study.layout.record(sweep.table, sweep.model))
    journal.unlink()
    return record


if __name__ == "__main__":
    run(main)
