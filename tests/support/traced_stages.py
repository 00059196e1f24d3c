"""Run stages in one process, which imports torch and the like only once, and note what each uses.

Each argument is `pipeline` or `pipeline:stage,stage`, where the root's pipeline is `.`.
A line for each stage is added to traces.jsonl.
"""

import json
import os
import runpy
import sys
from functools import reduce
from pathlib import Path

import pandas as pd
import yaml

OURS = ("previsio", "_stage", "check_params")
used = {"files": set(), "params": set()}


def note_read(event, arguments):
    if event == "open" and isinstance(arguments[0], str | Path) and not arguments[2] & os.O_WRONLY:
        used["files"].add(os.path.relpath(arguments[0]))


def read_parquet(path, read=pd.read_parquet, **options):
    """Arrow opens files without Python hearing of it."""
    used["files"].add(os.path.relpath(path))
    return read(path, **options)


def watch_fields(settings, prefix):
    kind = type(settings)

    def get(self, name):
        if name in kind.model_fields:
            used["params"].add(prefix + name)
        return object.__getattribute__(self, name)

    object.__setattr__(
        settings, "__class__", type(kind.__name__, (kind,), {"__getattribute__": get})
    )


def watch_study():
    """Note the keys of params.yaml that the study's step reads, and its published figures."""
    from previsio.pipeline.entries import Entry
    from previsio.pipeline.study import Study

    start, models, build = Study.__init__, Study.models, Entry.build

    def started(self, *arguments):
        start(self, *arguments)
        is_own = type(self.settings).__name__ == "Own"
        watch_fields(self.settings, f"{'own.' * is_own}{self.layout.study}.")
        watch_fields(self.general, "")

    def listed(self, *arguments):
        found = models(self, *arguments)
        used["params"] |= {".".join(entry.place.split(".")[:2]) for entry in found.values()}
        return found

    def built(self, **arguments):
        common = self.group.common
        used["params"] |= {
            self.place,
            "seed",
            *([f"{self.place.split('.')[0]}.{common}"] if common else []),
        }
        return build(self, **arguments)

    def get(self, attribute):
        value = object.__getattribute__(self, attribute)
        if attribute == "published" and value:
            used["files"].add(f"published:conf/published/{self.layout.study}.yaml")
        return value

    Study.__init__, Study.models, Study.__getattribute__, Entry.build = started, listed, get, built


def ours():
    return [name for name in sys.modules if name.split(".")[0] in OURS]


def run_stage(pipeline, name, key, command):
    for module in ours():
        del sys.modules[module]
    watch_study()
    for found in used.values():
        found.clear()
    sys.argv = command.replace("${key}", key).split()[1:]
    os.environ["DVC_STAGE"] = name  # So that it keeps each model's results, as under DVC.
    runpy.run_path(sys.argv[0], run_name="__main__")

    # Hydra reads all of conf/, but a step sees only its study's part.
    data = [file for file in used["files"] if file.split("/")[0] in ("data", "metrics", "models")]
    conf = [
        file.split(":")[-1]
        for file in used["files"]
        if file.startswith(("conf/tables", "published:"))
    ]
    code = [os.path.relpath(sys.modules[module].__file__) for module in ours()]
    trace = {"stage": f"{pipeline}.{name}".lstrip("."), "key": key, "files": [*data, *conf, *code]}
    with open("traces.jsonl", "a") as file:
        print(json.dumps(trace | {"params": sorted(used["params"])}), file=file)


def main(targets):
    params = yaml.safe_load(Path("params.yaml").read_text())
    sys.path[:0] = [os.path.abspath("stages"), os.path.abspath("src")]
    sys.addaudithook(note_read)
    pd.read_parquet = read_parquet
    for target in targets:
        pipeline, _, names = target.partition(":")
        file = Path("dvc.yaml" if pipeline == "." else f"pipelines/{pipeline}/dvc.yaml")
        stages = yaml.safe_load(file.read_text())["stages"]
        for name in names.split(",") if names else stages:
            path = stages[name].get("foreach", "")[2:-1]
            for key in reduce(dict.get, path.split("."), params) if path else [""]:
                run_stage(pipeline, name, key, stages[name].get("do", stages[name])["cmd"])


if __name__ == "__main__":
    main(sys.argv[1:])
