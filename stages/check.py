"""Check params.yaml, and that the real data is within reach (exit code 3 if it is not)."""

from _stage import Stage, project_root, run

from previsio.sources.pinned import find_mirror, require_reachable


def main(stage: Stage) -> None:
    mirror = find_mirror(project_root() / stage.config.mirror)
    for name in stage.chosen:
        require_reachable(stage.pinned_files(name), stage.layout(name).raw, mirror)


if __name__ == "__main__":
    run(main)
