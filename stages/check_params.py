"""Check every key of params.yaml, so that a slip in any study stops a run before it starts."""

from _stage import Stage, run

from previsio.runtime.settings import parse
from previsio.sources.settings import Services


def main(stage: Stage) -> None:
    for block in stage.parameters.blocks.values():
        block.check()
    if stage.parameters.published:
        parse(Services, stage.params.get("services"), "services")


if __name__ == "__main__":
    run(main)
