"""What every stage script shares: Hydra, the checked parameters, and errors without tracebacks."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

try:
    import hydra

    import previsio  # noqa: F401
except ModuleNotFoundError as missing:
    sys.exit(f"error: {missing}. Run `make setup`, then `source .venv/bin/activate`.")

import yaml
from hydra.utils import get_class, get_method, instantiate
from omegaconf import DictConfig, OmegaConf

from previsio.errors import PrevisioError
from previsio.layout import Layout
from previsio.parameters import read_parameters, refuse_unknown_keys
from previsio.settings import General
from previsio.study import Study, StudySettings

_CONF = Path(__file__).resolve().parent.parent / "conf"


def run(main: Callable[[DictConfig], None]) -> None:
    """Call `main` with conf/ and params.yaml composed, and the command line's overrides."""

    @wraps(main)
    def guarded(config: DictConfig) -> None:
        _explained(lambda: main(config))

    _explained(_check_params_file)
    hydra.main(str(_CONF), "config", version_base="1.3")(guarded)()


def project_root() -> Path:
    """The real repository, also when DVC runs an experiment in a copy of it."""
    return Path(os.environ.get("DVC_ROOT", "."))


def checked_parameters(config: DictConfig) -> tuple[General, dict[str, StudySettings]]:
    schemas = {name: get_class(study.settings) for name, study in config.studies.items()}
    own_keys = {*OmegaConf.load(_CONF / "config.yaml"), "studies"}
    params = {key: value for key, value in plain(config).items() if key not in own_keys}
    return read_parameters(params, schemas)


def chosen_studies(config: DictConfig) -> list[str]:
    """The study that `study=` names, or all of them."""
    return list(config.studies) if config.study is None else [study_name(config)]


def study_name(config: DictConfig) -> str:
    return one_of("study", config.study, list(config.studies))


def open_study(config: DictConfig) -> Study[Any]:
    name = study_name(config)
    general, settings = checked_parameters(config)
    own = config.studies[name]

    def build(family: str, *arguments: Any, **keywords: Any) -> Any:
        return instantiate(own.models[family], _partial_=True)(*arguments, **keywords)

    layout = Layout(name, Path(str(config.results)))
    return Study(layout, general, settings[name], plain(own.published), build)


def study_step(config: DictConfig, stage: str) -> Callable[..., Any]:
    """The study's function for `stage`, and for `table=` where it has one per table."""
    target = config.studies[study_name(config)].steps[stage]
    if not isinstance(target, str):
        target = target[one_of("table", config.table, list(target))]
    return get_method(target)


def one_of(argument: str, given: Any, choices: list[str]) -> str:
    if given not in choices:
        problem = f"{argument}= is missing" if given is None else f"there is no {argument} {given}"
        raise PrevisioError(f"{problem}. Choose from: {', '.join(choices)}.")
    return str(given)


def plain(config: DictConfig) -> Any:
    return OmegaConf.to_container(config)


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


def _explained(action: Callable[[], None]) -> None:
    try:
        action()
    except PrevisioError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        sys.exit(f"error: {error}. Check the path, its permissions and the free disk space.")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
