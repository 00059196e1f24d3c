"""Run the stage script that the arguments name, and add what it uses to the file $TRACES."""

import json
import os
import runpy
import sys
from pathlib import Path

import pandas as pd

used = {"files": set(), "params": set(), "conf": set()}


def note_read(event, arguments):
    if event == "open" and isinstance(arguments[0], str | Path) and not arguments[2] & os.O_WRONLY:
        used["files"].add(os.path.relpath(arguments[0]))


def read_parquet(path, read=pd.read_parquet, **options):
    """Note the file, since Arrow opens it without Python hearing of it."""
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

    def started(self, *arguments, **named):
        start(self, *arguments, **named)
        if arguments:  # A copy by `replace` has none, and is watched already.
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
            used["conf"].add(f"conf/{self.layout.study}.published")
        return value

    Study.__init__, Study.models, Study.__getattribute__, Entry.build = started, listed, get, built


def main():
    sys.path.insert(0, os.path.abspath("src"))
    sys.addaudithook(note_read)
    pd.read_parquet = read_parquet
    watch_study()
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")

    # Hydra reads all of conf/, and the checksums all of the code, but a step sees only its part.
    data = [f for f in used["files"] if f.startswith(("data/", "metrics/", "models/"))]
    paths = [getattr(module, "__file__", None) or "" for module in list(sys.modules.values())]
    ours = [os.path.relpath(path) for path in paths if path.startswith(os.getcwd())]
    trace = {
        "stage": os.environ["DVC_STAGE"],
        "files": data,
        "code": [*(path.removeprefix("src/") for path in ours), *used["conf"]],
        "params": sorted(used["params"]),
    }
    with open(os.environ["TRACES"], "a") as file:
        print(json.dumps(trace), file=file)


if __name__ == "__main__":
    main()
