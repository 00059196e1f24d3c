"""Which of the project's code a stage can reach, by following its imports."""

import ast
import re
from functools import cache, reduce
from pathlib import Path

import yaml

from previsio.models.core.registry import FAMILIES, Use, families
from previsio.pipeline.parameters import read_parameters

PROJECT = Path(__file__).resolve().parents[2]
#: The steps of conf/studies that a script calls, where they are not just the one of its name.
STEPS = {"fetch": ["generate", "live"], "train": ["train", "validate"]}


def is_covered(file, deps):
    return any(Path(file).is_relative_to(path) for path in deps)


def decides_nothing(file):
    """A package's docstring, or the root's re-exports, which test_structure.py holds to that."""
    if file == "src/previsio/__init__.py":
        return True
    return file.endswith("__init__.py") and len(ast.parse((PROJECT / file).read_text()).body) <= 1


def reach(stage):
    """Every file of code and configuration that can decide what the stage writes."""
    script, arguments = _command(stage)
    files, targets = {"conf/config.yaml", "requirements.txt"}, []
    for study, steps in _steps(script, arguments).items():
        path = "conf/own_study.yaml" if study == "own" else f"conf/studies/{study}.yaml"
        conf = yaml.safe_load((PROJECT / path).read_text())
        files.add(path)
        targets.append(conf["settings"])
        for step in filter(None, map(conf["steps"].get, steps)):
            targets.append(step if isinstance(step, str) else step.get(arguments["table"]))
        targets += _models(stage, script, arguments, study, conf["settings"])
        if script == "fetch":
            files.add(f"conf/sources/{study}.yaml")

    waiting = {f"stages/{script}.py", *(_file_of(name) for name in filter(None, targets))}
    while waiting:
        files.add(file := waiting.pop())
        if not decides_nothing(file):
            waiting |= _imports(file) - files
    return {file for file in files if not decides_nothing(file)}


def _command(stage):
    _, script, *words = stage.body["cmd"].split()
    arguments = {"table": "paper", **dict(word.split("=") for word in words)}
    if arguments.get("study") == "${key}":
        arguments["study"] = "own"
    return Path(script).stem, arguments


def _steps(script, arguments):
    """The steps that it calls, by study."""
    if "study" in arguments:
        shows_page = (script, arguments["study"]) == ("report", "own")
        return {arguments["study"]: STEPS.get(script, [script]) + ["explorer"] * shows_page}
    if script == "report":
        return {"barcelona": ["explorer"], "own": ["explorer"]}
    return {study: [] for study in ["own", *(p.stem for p in PROJECT.glob("conf/studies/*"))]}


def _models(stage, script, arguments, study, schema):
    """The classes that params.yaml can make it import by name."""
    if script not in ("train", "forecast", "check_params"):
        return []
    if script != "train" or arguments["table"] == "backtest":
        groups, registered = _groups(study, schema), set(families(Use.PARAMS))
    else:
        groups = [group for group in _groups(study, schema) if _is_trained(group, stage, arguments)]
        registered = set()
    if script != "check_params" and registered:
        groups = [group for group in groups if group.table == "backtest" or study == "annual"]
    registered |= {group.registered or group.family for group in groups} & FAMILIES.keys()
    if "dropout" in registered:
        registered.add("row_lstm")
    own = [FAMILIES[name] for name in registered]
    names = [f"previsio.models.{n}" for family in own for n in (family.model, family.settings) if n]
    return names + [group.schema for group in groups]


def _is_trained(group, stage, arguments):
    keys = stage.paths("params")
    listed = f"{arguments['study']}.{'.'.join(group.path)}.${{key}}" in keys
    is_named = arguments.get("family", group.family) == group.family
    return is_named and group.table == arguments["table"] and ("model" not in arguments or listed)


@cache
def _groups(study, schema):
    params = yaml.safe_load((PROJECT / "params.yaml").read_text())
    if study == "own":
        return []
    only = {key: params[key] for key in ("budget", "source", "seed", study)}
    return read_parameters(only, {study: schema}, "").blocks[study].read("quick")[0].groups()


def _file_of(name):
    """The file of a module, or of the module that holds a function or class; None if not ours."""
    parts = re.split(r"[.:]", name)
    while parts:
        for root in ("src", "stages"):
            for file in (f"{root}/{'/'.join(parts)}{end}" for end in (".py", "/__init__.py")):
                if (PROJECT / file).is_file():
                    return file
        parts.pop()
    return None


@cache
def _imports(file):
    """Those inside functions too, and the packages that Python imports on the way."""
    names = []
    for node in ast.walk(ast.parse((PROJECT / file).read_text())):
        if isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{name.name}" for name in node.names]
        elif isinstance(node, ast.Import):
            names += [name.name for name in node.names]
    packages = [f"{folder}/__init__.py" for folder in Path(file).parents]
    found = {*filter(None, map(_file_of, names))}
    return found | {package for package in packages if (PROJECT / package).is_file()}


def unlisted_in_trace(trace, stage, params):
    """The files and keys that a traced run read, and that its stage neither lists nor writes."""
    key = trace["key"]
    paths = [_filled(path, params, key) for path in stage.paths("deps", key)]
    paths += [*stage.paths("outs", key), *stage.paths("metrics", key)]
    paths += ["data/cache", "data/networks/data/cache"]
    files = [
        file
        for file in trace["files"]
        if not (is_covered(file, paths) or decides_nothing(file) or ".partial" in file)
    ]
    listed = [f"{name}." for name in stage.paths("params", key)]
    keys = [
        name
        for name in trace["params"]
        if not any(f"{name}.".startswith(own) or own.startswith(f"{name}.") for own in listed)
    ]
    return sorted(files + ([] if "params.yaml" in paths else keys))


def _filled(path, params, key):
    """With DVC's `${...}` replaced by the values of params.yaml."""
    items = {
        "item.file": f"own.{key}.file",
        "item.network": f"barcelona.models.dropout.{key}.network",
    }
    return re.sub(
        r"\$\{(.+)\}",
        lambda found: reduce(dict.get, items.get(found[1], found[1]).split("."), params),
        path,
    )
