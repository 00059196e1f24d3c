"""What every stage script shares: Hydra, the checked parameters, and errors without tracebacks."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, get_args

#: The folder that holds stages/ and conf/. In a workspace, it is the installed one.
HOME = Path(__file__).resolve().parent.parent
# Run the library that DVC tracks as a dependency. In the demo, or in the copy that a queued
# experiment runs in, that is not the installed one.
sys.path.insert(0, str(HOME / "src"))
# Imports make millions of objects and no garbage, and the collector would walk them many times.
gc.set_threshold(100_000)


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Ctrl-C during the imports below needs no traceback either."""
    if kind is KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


sys.excepthook = _report

try:
    import hydra
    import pydantic  # noqa: F401
except ModuleNotFoundError as missing:
    sys.exit(f"error: {missing}. Run `make setup`, then `source .venv/bin/activate`.")

from _config import CONF, check_params_file, composed, composed_once
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from previsio.pipeline.code.stored import are_stale
from previsio.pipeline.layout import Layout
from previsio.pipeline.parameters import Parameters, read_parameters
from previsio.pipeline.stages import is_run_by_dvc
from previsio.pipeline.study import Study
from previsio.runtime.errors import PrevisioError, explained
from previsio.runtime.parallel import on_scheduler
from previsio.runtime.settings import Budget


@dataclass(frozen=True)
class Stage:
    """conf/ and params.yaml composed, with the command line's overrides."""

    config: DictConfig

    @cached_property
    def params(self) -> dict[str, Any]:
        """The part of the configuration that comes from params.yaml."""
        from_conf = {*OmegaConf.load(CONF / "config.yaml"), "own_study"}
        return {
            str(key): plain(self.config, str(key)) for key in self.config if key not in from_conf
        }

    @cached_property
    def parameters(self) -> Parameters:
        schemas = {name: study.settings for name, study in self.config.studies.items()}
        return read_parameters(self.params, schemas, self.config.own_study.settings)

    @property
    def name(self) -> str:
        return one_of("study", self.config.study, list(self.parameters.blocks))

    @property
    def chosen(self) -> list[str]:
        """The study that `study=` names, or all of them."""
        return list(self.parameters.blocks) if self.config.study is None else [self.name]

    def layout(self, name: str) -> Layout:
        return Layout(name, Path(str(self.config.results)))

    def study(self, name: str = "") -> Study[Any]:
        name, general = name or self.name, self.parameters.general
        settings, entries = self.parameters.blocks[name].read(general.budget)
        conf = self.conf(name)
        published = plain(conf, "published") if "published" in conf else {}
        return Study(self.layout(name), general, settings, entries, published)

    def step(self, stage: str, name: str = "") -> Callable[..., Any]:
        """The study's function for `stage`, and for `table=` where it has one per table."""
        steps = self.conf(name or self.name).steps
        target = steps[one_of("stage", stage, list(steps))]
        if not isinstance(target, str):
            target = target[one_of("table", self.config.table, list(target))]
        return get_method(target)

    def pinned_files(self, study: Study[Any]) -> list[dict[str, Any]]:
        """Those that neither a live service nor the user's own file replaces."""
        if study.settings.own_file():
            return []
        files = plain(self.conf(study.layout.study).source, "files")
        return [file for file in files if self.config.source != "live" or file.get("also_live")]

    def conf(self, name: str) -> DictConfig:
        """What conf/ says about a study. A user's own all share one entry."""
        is_published = name in self.parameters.published
        return self.config.studies[name] if is_published else self.config.own_study


def run(main: Callable[[Stage], None]) -> None:
    def start(config: DictConfig) -> None:
        stage = Stage(config)
        with _blaming(sys.argv[1:]), on_scheduler(stage.parameters.scheduler):
            if is_run_by_dvc():
                _prepare(stage)
            main(stage)

    if any(word.startswith(("-", "hydra")) for word in sys.argv[1:]):
        explained(check_params_file)
        app = hydra.main(str(CONF), "config", version_base="1.3")
        app(lambda config: explained(lambda: start(config)))()
    else:  # Without Hydra's own flags, this composes once where hydra.main does so twice.
        compose = composed_once if is_run_by_dvc() else composed
        explained(lambda: start(compose(sys.argv[1:])))
    gc.freeze()  # Spares the collector a last walk over the imports' objects, at exit.


def project_root() -> Path:
    """The real repository, also when DVC runs an experiment in a copy of it."""
    return Path(os.environ.get("DVC_ROOT", "."))


def one_of(argument: str, given: Any, choices: list[str]) -> str:
    if given not in choices:
        problem = f"{argument}= is missing" if given is None else f"there is no {argument} {given}"
        raise PrevisioError(f"{problem}. Choose from: {', '.join(choices)}.")
    return str(given)


def plain(config: DictConfig, key: str) -> Any:
    try:
        value = config[key]
    except OmegaConfBaseException as error:
        raise PrevisioError(f"{key} has no value: {str(error).splitlines()[0]}.") from error
    return OmegaConf.to_container(value) if OmegaConf.is_config(value) else value


def _prepare(stage: Stage) -> None:
    """Both are called by name, to keep them out of the stage's checksum: they decide no result."""
    # After `--single-item`, or an edit during a run, DVC would record other code than ran.
    if are_stale(HOME, stage.params):
        get_method("library.main")(stage)
    get_method("previsio.pipeline.progress.say_how_far")(sys.argv, stage.params)


@contextmanager
def _blaming(overrides: list[str]) -> Iterator[None]:
    """A bad value that the command line gave is not to be found in params.yaml."""
    try:
        yield
    except PrevisioError as error:
        for override in overrides:
            key = override.partition("=")[0].lstrip("+")
            block, _, last = key.rpartition(".")
            if block and last in get_args(Budget):  # An error's place leaves the budget out.
                key = block
            if str(error).startswith((f"params.yaml: {key}:", f"params.yaml: {key}.")):
                raise PrevisioError(str(error).replace("params.yaml", "the command", 1)) from error
        raise
