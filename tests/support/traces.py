"""Compare what a stage used, as tracing.py noted it, with what it depends on."""

import json
import re
from functools import reduce
from pathlib import Path

#: Every stage loads these, only to say how far along the run is.
PROGRESS = ["previsio/pipeline/progress.py", "previsio/pipeline/stages.py"]


def is_covered(file, deps):
    return any(Path(file).is_relative_to(path) for path in deps)


def read_traces(folder):
    """Each has the label of its `stage`, and the `key` of its `foreach`."""
    traces = [json.loads(line) for line in (folder / "traces.jsonl").read_text().splitlines()]
    for trace in traces:
        name, _, trace["key"] = trace["stage"].partition("@")
        trace["stage"] = name.removeprefix("pipelines/").replace("/dvc.yaml:", ".")
    return traces


def code_of(folder, label):
    """The modules, parts of conf/ and distributions in a stage's checksum."""
    lines = (folder / f"data/library/{label}.txt").read_text().splitlines()
    return {line.split()[0] for line in lines if line and not line.startswith("[")}


def unlisted_in_trace(trace, stage, params, code, reports=()):
    """The code, files and keys that a run used, and that its stage neither lists nor writes.

    A stage that lists data/reports also follows all that the `reports` stages list and write.
    """
    key, paths = (
        trace["key"],
        ["data/cache", "data/networks/data/cache", "data/library/sources.txt"],
    )
    followed = reports if "data/reports" in stage.paths("deps") else ()
    for own, own_key in [(stage, key), *followed]:
        paths += [_filled(path, params, own_key) for path in own.paths("deps", own_key)]
        paths += [*own.paths("outs", own_key), *own.paths("metrics", own_key)]
    files = [f for f in trace["files"] if not (is_covered(f, paths) or ".partial" in f)]
    listed = [f"{name}." for name in stage.paths("params", key)]
    keys = [
        name
        for name in trace["params"]
        if not any(f"{name}.".startswith(own) or own.startswith(f"{name}.") for own in listed)
    ]
    modules = [name for name in trace["code"] if name not in {*code, *PROGRESS}]
    return sorted(modules + files + ([] if "params.yaml" in paths else keys))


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
