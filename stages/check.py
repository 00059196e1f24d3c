"""Check params.yaml, and that the real data is within reach. If it is not, the exit code is 3."""

from _stage import Stage, find_project_root, run_script
from check_params import main as check_params

from previsio.runtime.errors import PrevisioError
from previsio.sources.pinned import DOWNLOADS, PinnedFile, find_mirror, require_reachable


def main(stage: Stage) -> None:
    """Check every key, and that each chosen study's files are at hand or can be fetched."""
    check_params(stage)
    mirror = find_mirror(find_project_root() / stage.config.mirror)
    for name in stage.chosen_studies:
        study = stage.load_study(name)
        own_file = study.settings.own_file()
        if name in stage.parameters.published and own_file and not own_file.exists():
            raise PrevisioError(
                f"params.yaml: {name}.file: there is no {own_file}. Give its path from the "
                "project's folder."
            )
        files = [PinnedFile(**file) for file in stage.list_pinned_files(study)]
        downloads = find_project_root() / DOWNLOADS
        require_reachable(files, stage.get_layout(name).raw, mirror, downloads)


if __name__ == "__main__":
    run_script(main)
