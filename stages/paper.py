"""Run the studies at `budget: paper` in the folder that `results=` names, and keep their tables."""

from pathlib import Path

from _stage import HOME, Stage, require_choice, run_script
from check_params import main as check_params

from previsio.pipeline.tracking.live import is_tracked_later
from previsio.runtime.errors import PrevisioError, print_lines, warn
from previsio.sources.pinned import find_mirror
from previsio.workspaces.paper import PARTS, Variant, open_workspace, read_variant


def main(stage: Stage) -> None:
    """Build each chosen part of each chosen study, and then the reports if all parts were built."""
    check_params(stage)
    config = stage.config
    studies, parts = choose_studies_and_parts(stage)
    models = str(config.model or "").replace(",", " ").split()
    omitted = _list_other_models(stage, models) if models else []
    mirror = find_mirror(Path(config.mirror))
    folder = Path(str(config.results))
    variant = _choose_variant(stage)
    study_parts = [(study, part) for study in studies for part in parts]
    with open_workspace(
        Path(), folder, stage.params, models, omitted, mirror, variant
    ) as workspace:
        for number, (study, part) in enumerate(study_parts, start=1):
            print_lines("", f"Part {number} of {len(study_parts)}: {study}, {part}.")
            tables_folder = workspace.build_part(stage.parameters.blocks[study], part)
            print_lines(f"Its tables are in {tables_folder}")
            if not is_tracked_later():
                _import_into_mlflow(stage, study)
        if config.part is None and not models:
            print_lines("", "Writing the reports, which stay in the workspace.")
            print_lines(*(f"Open {workspace.build_report(study)}" for study in studies))


def choose_studies_and_parts(stage: Stage) -> tuple[list[str], list[str]]:
    """Return the published studies and the parts that `study=` and `part=` name, or else all."""
    studies = stage.parameters.published
    if stage.config.study is not None:
        studies = [require_choice("study", stage.config.study, studies)]
    parts = list(PARTS)
    if stage.config.part is not None:
        parts = [require_choice("part", stage.config.part, parts)]
    return studies, parts


def _list_other_models(stage: Stage, models: list[str]) -> list[str]:
    """Check the `models` that were asked for, and return the other models' keys in params.yaml.

    Only the models of the study's `slow_table` can be chosen, and so only those are left out.
    """
    confs = {name: stage.get_conf(name) for name in stage.parameters.published}
    slow_tables = {name: conf.slow_table for name, conf in confs.items() if "slow_table" in conf}
    study = stage.config.study
    if study not in slow_tables:
        raise PrevisioError(f"MODELS= needs STUDY= with one of: {', '.join(slow_tables)}.")
    _, entries = stage.parameters.blocks[study].read("paper")
    # Rules take seconds, and the activity study's figures compare the networks with them.
    rules = {entry.name for entry in entries if entry.family == "rule"}
    choices = {
        entry.name: entry
        for entry in entries
        if entry.table == slow_tables[study] and entry.family != "rule"
    }
    aliases = {
        alias: entry.name for entry in choices.values() for alias in entry.keys.get("also") or ()
    }
    for name in models:
        if name in aliases:
            raise PrevisioError(f"{name} is the same network as {aliases[name]}. Name that one.")
        if name in rules:
            raise PrevisioError(f"{name} is a rule, and rules always run. Leave it out of MODELS=.")
        require_choice("model", name, list(choices))
        base_network = choices[name].keys.get("network")
        if base_network is not None and base_network not in models:
            raise PrevisioError(f"{name} is made from {base_network}. Name that model too.")
    return [entry.place for name, entry in choices.items() if name not in models]


def _choose_variant(stage: Stage) -> Variant | None:
    """Read the variant that `variant=` names, if any."""
    if stage.config.variant is None:
        return None
    if stage.config.study is None:
        raise PrevisioError("VARIANT= needs STUDY=, as each study has its own variants.")
    return read_variant(HOME, stage.parameters.blocks[stage.study_name], str(stage.config.variant))


def _import_into_mlflow(stage: Stage, study: str) -> None:
    """Log the study's stored tables in MLflow. They are safe already, so a failure only warns."""
    from previsio.workspaces.paper_import import import_paper_results  # Slow to import.

    try:
        import_paper_results(stage.parameters.blocks[study], Path())
    except PrevisioError as error:
        warn(str(error))


if __name__ == "__main__":
    run_script(main)
