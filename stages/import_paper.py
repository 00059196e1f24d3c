"""Log the committed tables of `make paper` as MLflow runs, without training. `make setup` does."""

from _stage import Stage, project_root, run

from previsio.runtime.errors import say
from previsio.workspaces.paper_import import import_paper_results


def main(stage: Stage) -> None:
    for name in stage.chosen:
        if added := import_paper_results(stage.parameters.blocks[name], project_root()):
            say(f"{name}: {added} runs at the published size were imported into MLflow")


if __name__ == "__main__":
    run(main)
