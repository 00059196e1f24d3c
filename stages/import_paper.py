"""Log the committed tables of `make paper` as MLflow runs, without training. `make setup` does."""

from _stage import Stage, find_project_root, run_script

from previsio.runtime.errors import print_lines
from previsio.workspaces.paper_import import import_paper_results


def main(stage: Stage) -> None:
    """Import each chosen study's tables, and say how many runs that added."""
    for name in stage.chosen_studies:
        added_count = import_paper_results(stage.parameters.blocks[name], find_project_root())
        if added_count:
            print_lines(
                f"{name}: {added_count} runs at the published size were imported into MLflow"
            )


if __name__ == "__main__":
    run_script(main)
