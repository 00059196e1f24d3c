"""Check params.yaml and that the real data is within reach (else exit code 3), and say how long
the run will take."""

from _stage import Stage, project_root, run
from check_params import main as check_params

from previsio.pipeline.progress import expectation
from previsio.sources.pinned import DOWNLOADS, PinnedFile, find_mirror, require_reachable


def main(stage: Stage) -> None:
    check_params(stage)
    mirror = find_mirror(project_root() / stage.config.mirror)
    for name in stage.chosen:
        files = [PinnedFile(**file) for file in stage.pinned_files(stage.study(name))]
        require_reachable(files, stage.layout(name).raw, mirror, project_root() / DOWNLOADS)
    print(expectation(stage.params, stage.config.study), flush=True)


if __name__ == "__main__":
    run(main)
