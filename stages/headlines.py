"""Print the headline table of the results on disk."""

from _stage import Stage, run

from previsio.pipeline.reports.summary import headline_text
from previsio.runtime.errors import say


def main(stage: Stage) -> None:
    say("", headline_text([stage.layout(name) for name in stage.chosen]), "")


if __name__ == "__main__":
    run(main)
