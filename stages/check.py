"""Check params.yaml, and that the real data is within reach. If it is not, the exit code is 3."""

from _stage import Stage, find_project_root, run_script
from check_params import main as check_params

from previsio.sources.pinned import DOWNLOADS, PinnedFile, find_mirror, require_reachable


def main(stage: Stage) -> None:
    """Check every key, and that each chosen study's pinned files are at hand or can be fetched."""
    check_params(stage)
    mirror = find_mirror(find_project_root() / stage.config.mirror)
    for name in stage.chosen_studies:
        files = [PinnedFile(**file) for file in stage.list_pinned_files(stage.load_study(name))]
        downloads = find_project_root() / DOWNLOADS
        require_reachable(files, stage.get_layout(name).raw, mirror, downloads)


if __name__ == "__main__":
    run_script(main)
