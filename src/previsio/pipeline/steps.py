"""Checking the names in a study's file of conf/studies, without importing its slow modules."""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import unknown_key

#: The steps of conf/studies that a script calls, where that is not just the one of its name.
SCRIPT_STEPS = {
    "fetch": ("generate", "live"),
    "train": ("train", "validate"),
    "figures": ("figures", "published"),
    "report": ("report", "explorer"),
}


def check_steps(study: str, conf: Mapping[str, Any], scripts: Path) -> None:
    file = f"conf/studies/{study}.yaml"
    if "settings" not in conf or not isinstance(conf.get("steps"), Mapping):
        raise PrevisioError(f"{file}: it needs `settings` and `steps`. See docs/new-study.md.")
    known = [*(path.stem for path in scripts.glob("[!_]*.py")), *chain(*SCRIPT_STEPS.values())]
    targets = {"settings": conf["settings"]}
    for name, step in conf["steps"].items():
        if name not in known:
            raise PrevisioError(f"{file}: steps.{name}: {unknown_key(str(name), known).message()}")
        if isinstance(step, Mapping):
            targets |= {f"steps.{name}.{table}": target for table, target in step.items()}
        else:
            targets[f"steps.{name}"] = step
    for place, target in targets.items():
        module, _, name = str(target).rpartition(".")
        if (source := _source(module)) is None:
            raise PrevisioError(f"{file}: {place}: there is no module {module}. Correct its name.")
        if not re.search(rf"(def|class|import|,|^) *{re.escape(name)}\b", source, re.MULTILINE):
            raise PrevisioError(f"{file}: {place}: {module} has no {name}. Correct its name.")


def _source(module: str) -> str | None:
    top, *rest = module.split(".")
    spec = find_spec(top) if top else None
    if spec is None or spec.origin is None:
        return None
    place = Path(spec.origin).parent.joinpath(*rest)
    files = [place.with_suffix(".py"), place / "__init__.py"] if rest else [Path(spec.origin)]
    return next((file.read_text(encoding="utf-8") for file in files if file.is_file()), None)
