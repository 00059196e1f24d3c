"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

from _stage import one_of, open_study, project_root, run, study_step
from omegaconf import DictConfig

from previsio.tracking.live import run_tracked
from previsio.tracking.record import RunRecord

_HEADLINES = 3


def main(config: DictConfig) -> None:
    study = open_study(config)
    tables = study.settings.models_by_table()
    models = tables[one_of("table", config.table, list(tables))]
    if config.model is not None:
        models = [one_of("model", config.model, models)]

    def train(model: str) -> RunRecord:
        record: RunRecord = study_step(config, "train")(study, model)
        headlines = list(record.metrics.items())[:_HEADLINES]
        print(f"{model}: " + ", ".join(f"{name} {value:.4f}" for name, value in headlines))
        return record

    run_tracked(config.study, models, project_root(), train)


if __name__ == "__main__":
    run(main)
