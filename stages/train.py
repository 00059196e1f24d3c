"""Train one model of a study, store its predictions, and log it as one MLflow run."""

from _stage import one_of, open_study, project_root, run, study_step
from omegaconf import DictConfig

from previsio.tracking.live import run_tracked

_HEADLINES = 3


def main(config: DictConfig) -> None:
    study = open_study(config)
    models = study.settings.models_by_table()
    model = one_of("model", config.model, models[one_of("table", config.table, list(models))])
    record = run_tracked(
        config.study, model, project_root(), lambda: study_step(config, "train")(study, model)
    )
    headlines = list(record.metrics.items())[:_HEADLINES]
    print(f"{model}: " + ", ".join(f"{name} {value:.4f}" for name, value in headlines))


if __name__ == "__main__":
    run(main)
