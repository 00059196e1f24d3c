"""Compose conf/ and params.yaml with the command line's overrides, by Hydra."""

import re
from contextlib import suppress
from pathlib import Path

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from previsio.pipeline.parameters import refuse_unknown_keys
from previsio.pipeline.stages import YAML_LOADER
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import hash_tree, write_text

CONF = Path(__file__).resolve().parent.parent / "conf"
_PARAMS = Path("params.yaml")
_CACHE = Path("data/cache/composed.yaml")
#: What a dvc.yaml passes to a script: no key of params.yaml, and a value that is plain text.
_STAGE_ARGUMENT = r"(study|table|family|model|results)=[A-Za-z][\w/]*"

#: Each file of conf/studies is a study. conf/config.yaml takes them all in through this list.
_STUDIES = sorted(path.stem for path in CONF.glob("studies/*.yaml"))
ConfigStore.instance().store(
    "studies",
    {"defaults": [f"/studies/{name}@studies.{name}" for name in _STUDIES]},
    group="discovered",
    package="_global_",
)


def compose_config(overrides: list[str]) -> DictConfig:
    """Return conf/ and params.yaml as one configuration, with overrides such as `seed=1`."""
    check_params_file()
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            return hydra.compose("config", overrides)
    except HydraException as error:
        reason = str(error).partition("\nTo append")[0]
        raise PrevisioError(
            f"{reason}\nCheck its spelling against params.yaml. To add a key, write +key=value."
        ) from error


def compose_config_cached(overrides: list[str]) -> DictConfig:
    """Return what `compose_config` would, from a file that all the stages of a run share.

    Composing is half of a brief stage's time. Only a stage's plain arguments can be laid over the
    cached values, so any other override is left to Hydra.
    """
    if not all(re.fullmatch(_STAGE_ARGUMENT, word) for word in overrides):
        return compose_config(overrides)
    checksums = [hash_tree(path) for path in (CONF, _PARAMS, Path(__file__))]
    values = None
    with suppress(OSError, ValueError, TypeError, KeyError, yaml.YAMLError):  # It is made again.
        cached = yaml.load(_CACHE.read_text(encoding="utf-8"), YAML_LOADER)
        values = dict(cached["values"]) if cached["causes"] == checksums else None
    if values is None:
        values = dict(OmegaConf.to_container(compose_config([])))  # type: ignore[arg-type]
        write_text(yaml.safe_dump({"values": values, "causes": checksums}, sort_keys=False), _CACHE)
    config = OmegaConf.create(values | dict(word.split("=") for word in overrides))
    OmegaConf.set_struct(config, True)
    return config


def check_params_file() -> None:
    """Refuse a params.yaml that Hydra would answer with a traceback, or would merge in silence."""
    try:
        params = OmegaConf.load(_PARAMS)
    except FileNotFoundError as error:
        raise PrevisioError("params.yaml is not here. Run from the project's root.") from error
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"params.yaml is not valid YAML: {error}") from error
    if not isinstance(params, DictConfig):
        raise PrevisioError("params.yaml must hold keys and values, such as `budget: quick`.")
    refuse_unknown_keys(params, _STUDIES)
