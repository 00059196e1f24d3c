"""Check every key of params.yaml, so that a slip in any study stops a run before it starts."""

from pathlib import Path

from _stage import HOME, Stage, read_plain, run_script

from previsio.pipeline.stages import OWN_MODELS, check_steps
from previsio.runtime.errors import warn
from previsio.runtime.named_code import find_class_source, hash_class_sources, is_installed
from previsio.runtime.settings import parse_settings
from previsio.sources.settings import Services


def main(stage: Stage) -> None:
    """Check the studies' files in conf/, and each block of params.yaml at both budgets."""
    check_studies(stage)
    for block in stage.parameters.blocks.values():
        block.check()
    if stage.parameters.published:
        parse_settings(Services, stage.params.get("services"), "services")
    if Path.cwd().resolve() == HOME:
        _warn_of_unwatched_models(stage)


def check_studies(stage: Stage) -> None:
    """Check that each published study's file in conf/studies names code that exists."""
    for name in stage.parameters.published:
        check_steps(name, read_plain(stage.config.studies, name), HOME / "stages")


def _warn_of_unwatched_models(stage: Stage) -> None:
    """Warn of each user's model outside my_models/, the only folder where DVC sees its edits."""
    for name in hash_class_sources(stage.params):
        source = find_class_source(name)
        if source and not is_installed(source) and source.resolve() != Path(OWN_MODELS).resolve():
            warn(
                f"DVC does not watch {source}, so editing it reruns nothing. Move it into "
                f"{OWN_MODELS}/, and name the model {OWN_MODELS}.{name}."
            )


if __name__ == "__main__":
    run_script(main)
