"""Create the demo's workspace in the folder that `results=` names."""

from pathlib import Path

from _stage import Stage, plain, run

from previsio.workspaces.demo import create_workspace


def main(stage: Stage) -> None:
    config, folder = stage.config, Path(str(stage.config.results))
    print(f"Making {folder}, for {', '.join(stage.chosen)}.")
    create_workspace(Path(), folder, plain(config, "demo"), plain(config, "demo_omits"))


if __name__ == "__main__":
    run(main)
