"""Run the studies at `budget: paper` in the folder that `results=` names, and keep their tables."""

from pathlib import Path

from _stage import HOME, Stage, one_of, run
from check_params import main as check_params

from previsio.pipeline.tracking.live import is_tracked_later
from previsio.runtime.errors import PrevisioError, say, warn
from previsio.sources.pinned import find_mirror
from previsio.workspaces.paper import PARTS, Variant, opened, read_variant


def main(stage: Stage) -> None:
    check_params(stage)
    config, studies = stage.config, stage.parameters.published
    if config.study is not None:
        studies = [one_of("study", config.study, studies)]
    parts = list(PARTS) if config.part is None else [one_of("part", config.part, list(PARTS))]
    models = str(config.model or "").replace(",", " ").split()
    omitted = _others(stage, models) if models else []
    mirror, folder = find_mirror(Path(config.mirror)), Path(str(config.results))
    steps = [(study, part) for study in studies for part in parts]
    variant = _variant(stage)
    with opened(Path(), folder, stage.params, models, omitted, mirror, variant) as workspace:
        for number, (study, part) in enumerate(steps):
            left = workspace.time_left(steps[number:])
            say("", f"Part {number + 1} of {len(steps)}: {study}, {part}. {left}")
            say(f"Its tables are in {workspace.build(stage.parameters.blocks[study], part)}")
            if not is_tracked_later():
                _import_into_mlflow(stage, study)
        if config.part is None and not models:
            say("", "Writing the reports, which stay in the workspace.")
            say(*(f"Open {workspace.report(study)}" for study in studies))


def _import_into_mlflow(stage: Stage, study: str) -> None:
    """The tables are kept already, so a store that fails must not stop the run."""
    from previsio.workspaces.paper_import import import_paper_results  # Slow to import.

    try:
        import_paper_results(stage.parameters.blocks[study], Path())
    except PrevisioError as error:
        warn(str(error))


def _variant(stage: Stage) -> Variant | None:
    if stage.config.variant is None:
        return None
    if stage.config.study is None:
        raise PrevisioError("VARIANT= needs STUDY=, as each study has its own variants.")
    return read_variant(HOME, stage.parameters.blocks[stage.name], str(stage.config.variant))


def _others(stage: Stage, models: list[str]) -> list[str]:
    """The places in params.yaml of the thesis's models that were not asked for."""
    confs = {name: stage.conf(name) for name in stage.parameters.published}
    tables = {name: conf.slow_table for name, conf in confs.items() if "slow_table" in conf}
    if (study := stage.config.study) not in tables:
        raise PrevisioError(f"MODELS= needs STUDY= with one of: {', '.join(tables)}.")
    _, entries = stage.parameters.blocks[study].read("paper")
    # Rules take seconds, and the activity study's figures compare the networks with them.
    rules = {entry.name for entry in entries if entry.family == "rule"}
    choices = {e.name: e for e in entries if e.table == tables[study] and e.family != "rule"}
    twins = {twin: e.name for e in choices.values() for twin in e.keys.get("also") or ()}
    for name in models:
        if name in twins:
            raise PrevisioError(f"{name} is the same network as {twins[name]}. Name that one.")
        if name in rules:
            raise PrevisioError(f"{name} is a rule, and rules always run. Leave it out of MODELS=.")
        network = choices[one_of("model", name, list(choices))].keys.get("network")
        if network not in (None, *models):
            raise PrevisioError(f"{name} is made from {network}. Name that model too.")
    return [entry.place for name, entry in choices.items() if name not in models]


if __name__ == "__main__":
    run(main)
