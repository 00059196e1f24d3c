"""Compare what a stage used, as tracing.py noted it, with what it depends on."""

import json
import re
from functools import reduce
from pathlib import Path

#: Every stage loads this, only to say how far along the run is.
PROGRESS = ["previsio/pipeline/progress.py"]


def is_covered(file, deps):
    return any(Path(file).is_relative_to(path) for path in deps)


def read_traces(folder):
    """Read each stage's trace, with the label of its `stage` and the `key` of its `foreach`."""
    traces = [json.loads(line) for line in (folder / "traces.jsonl").read_text().splitlines()]
    for trace in traces:
        name, _, trace["key"] = trace["stage"].partition("@")
        trace["stage"] = name.removeprefix("pipelines/").replace("/dvc.yaml:", ".")
    return traces


def code_of(folder, label):
    """Return the modules, parts of conf/ and distributions in a stage's checksum."""
    lines = (folder / f"data/library/{label}.txt").read_text().splitlines()
    return {line.split()[0] for line in lines if line and not line.startswith("[")}


def unlisted_in_trace(trace, stage, params, code, reports=()):
    """Return the code, files and keys that a run used, and its stage neither lists nor writes.

    A stage that lists data/reports also follows all that the `reports` stages list and write.
    """
    key = trace["key"]
    paths = ["data/cache", "data/networks/data/cache", "data/library/sources.txt"]
    followed = reports if "data/reports" in stage.paths("deps") else ()
    for definition, its_key in [(stage, key), *followed]:
        paths += [_fill_in(path, params, its_key) for path in definition.paths("deps", its_key)]
        paths += [*definition.paths("outs", its_key), *definition.paths("metrics", its_key)]
    files = [f for f in trace["files"] if not (is_covered(f, paths) or ".partial" in f)]
    listed = [f"{name}." for name in stage.paths("params", key)]
    keys = [
        name
        for name in trace["params"]
        if not any(
            f"{name}.".startswith(prefix) or prefix.startswith(f"{name}.") for prefix in listed
        )
    ]
    modules = [name for name in trace["code"] if name not in {*code, *PROGRESS}]
    return sorted(modules + files + ([] if "params.yaml" in paths else keys))


def _fill_in(path, params, key):
    """Replace DVC's `${...}` in `path` by the values of params.yaml."""
    items = {
        "item.file": f"own.{key}.file",
        "item.network": f"barcelona.models.dropout.{key}.network",
    }
    return re.sub(
        r"\$\{(.+)\}",
        lambda match: reduce(dict.get, items.get(match[1], match[1]).split("."), params),
        path,
    )
