"""Print the headline table of the results on disk."""

from _stage import Stage, run_script

from previsio.pipeline.reports.summary import headline_text
from previsio.runtime.errors import print_lines


def main(stage: Stage) -> None:
    """Print the main scores of the chosen studies."""
    print_lines("", headline_text([stage.get_layout(name) for name in stage.chosen_studies]), "")


if __name__ == "__main__":
    run_script(main)
