"""Create the demo's workspace in the folder that `results=` names."""

from pathlib import Path

import yaml
from _stage import HOME, Stage, run_script

from previsio.workspaces.demo import create_demo_workspace


def main(stage: Stage) -> None:
    """Copy the pipeline, with the changes that conf/demo.yaml lists."""
    demo = yaml.safe_load((HOME / "conf/demo.yaml").read_text(encoding="utf-8"))
    folder = Path(str(stage.config.results))
    print(f"Making {folder}, for {', '.join(stage.chosen_studies)}.")
    create_demo_workspace(Path(), folder, demo["changes"], demo["omits"])


if __name__ == "__main__":
    run_script(main)
