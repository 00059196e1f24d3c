"""What every stage script shares: Hydra, the checked parameters, and errors without tracebacks."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parent.parent
# Run the library that DVC tracks as a dependency. In a workspace, or in the copy that a queued
# experiment runs in, that is not the installed one.
sys.path.insert(0, str(_ROOT / "src"))

try:
    import hydra
    import pydantic  # noqa: F401
except ModuleNotFoundError as missing:
    sys.exit(f"error: {missing}. Run `make setup`, then `source .venv/bin/activate`.")

import yaml
from hydra.utils import get_class, get_method, instantiate
from omegaconf import DictConfig, OmegaConf

from previsio.errors import PrevisioError, explained
from previsio.layout import Layout
from previsio.parameters import Parameters, read_parameters, refuse_unknown_keys
from previsio.provenance import PinnedFile
from previsio.study import Study, StudySettings
from previsio.sweeps.search import best_point
from previsio.tracking.record import RunRecord

_CONF = _ROOT / "conf"


def run(main: Callable[[DictConfig], None]) -> None:
    """Call `main` with conf/ and params.yaml composed, and the command line's overrides."""

    @wraps(main)
    def guarded(config: DictConfig) -> None:
        explained(lambda: main(config))

    explained(_check_params_file)
    hydra.main(str(_CONF), "config", version_base="1.3")(guarded)()


def project_root() -> Path:
    """The real repository, also when DVC runs an experiment in a copy of it."""
    return Path(os.environ.get("DVC_ROOT", "."))


def checked_parameters(config: DictConfig) -> Parameters:
    schemas = {name: get_class(study.settings) for name, study in config.studies.items()}
    own_keys = {*OmegaConf.load(_CONF / "config.yaml"), "own_study"}
    params = {str(key): plain(config, str(key)) for key in config if key not in own_keys}
    return read_parameters(params, schemas, get_class(config.own_study.settings))


def chosen_studies(config: DictConfig) -> list[str]:
    """The study that `study=` names, or all of them."""
    return _study_names(config) if config.study is None else [study_name(config)]


def study_name(config: DictConfig) -> str:
    return one_of("study", config.study, _study_names(config))


def study_config(config: DictConfig, name: str) -> DictConfig:
    """What conf/ says about a study. A user's own all share one entry."""
    found: DictConfig = config.studies.get(name, config.own_study)
    return found


def open_study(config: DictConfig, swept: Callable[[str], bool] = lambda _: False) -> Study[Any]:
    """Its settings hold what the finished sweeps chose, in the tables that `swept` accepts."""
    parameters, name = checked_parameters(config), study_name(config)
    own = study_config(config, name)

    def build(family: str, *arguments: Any, **keywords: Any) -> Any:
        return instantiate(own.models[family], _partial_=True)(*arguments, **keywords)

    layout = Layout(name, Path(str(config.results)))
    block = parameters.blocks[name]
    chosen = [
        (sweep, best_point(trials))
        for sweep in block.sweeps
        if swept(sweep.table)
        and (path := layout.record(sweep.table, sweep.model)).exists()
        and (trials := RunRecord.load(path).trials)
    ]
    return Study(layout, parameters.general, block.settings(chosen), plain(own, "published"), build)


def study_step(config: DictConfig, stage: str) -> Callable[..., Any]:
    """The study's function for `stage`, and for `table=` where it has one per table."""
    steps = study_config(config, study_name(config)).steps
    target = steps[one_of("stage", stage, list(steps))]
    if not isinstance(target, str):
        target = target[one_of("table", config.table, list(target))]
    return get_method(target)


def pinned_files(config: DictConfig, name: str, settings: StudySettings) -> list[PinnedFile]:
    """Those that neither a live service nor the user's own file replaces."""
    if settings.own_file():
        return []
    files = [PinnedFile(**file) for file in config.studies[name].source.files]
    return [file for file in files if config.source != "live" or file.also_live]


def one_of(argument: str, given: Any, choices: list[str]) -> str:
    if given not in choices:
        problem = f"{argument}= is missing" if given is None else f"there is no {argument} {given}"
        raise PrevisioError(f"{problem}. Choose from: {', '.join(choices)}.")
    return str(given)


def plain(config: DictConfig, key: str) -> Any:
    value = config[key]
    return OmegaConf.to_container(value) if OmegaConf.is_config(value) else value


def _study_names(config: DictConfig) -> list[str]:
    return [*config.studies, *(config.get("own") or {})]


def _check_params_file() -> None:
    """Catch what Hydra would answer with a traceback, or would merge in silence."""
    try:
        params = OmegaConf.load("params.yaml")
    except FileNotFoundError as error:
        raise PrevisioError("params.yaml is not here. Run from the project's root.") from error
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"params.yaml is not valid YAML: {error}") from error
    if not isinstance(params, DictConfig):
        raise PrevisioError("params.yaml must hold keys and values, such as `budget: quick`.")
    refuse_unknown_keys(params, [path.stem for path in _CONF.glob("studies/*.yaml")])
