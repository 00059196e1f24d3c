"""Check params.yaml, and that the real data is within reach (exit code 3 if it is not)."""

from _stage import checked_parameters, chosen_studies, pinned_files, project_root, run
from omegaconf import DictConfig

from previsio.download import find_mirror, require_reachable
from previsio.layout import Layout


def main(config: DictConfig) -> None:
    settings = checked_parameters(config).studies
    mirror = find_mirror(project_root() / config.mirror)
    for name in chosen_studies(config):
        require_reachable(pinned_files(config, name, settings[name]), Layout(name).raw, mirror)


if __name__ == "__main__":
    run(main)
