"""Copy one model's files from `results=`, where it was trained beside others, to their places."""

import shutil

from _stage import Stage, run

from previsio.pipeline.layout import Layout
from previsio.runtime.files import atomic, reading


def main(stage: Stage) -> None:
    table, name = stage.config.table, str(stage.config.model)
    layouts = stage.layout(stage.name), Layout(stage.name)
    for source, target in zip(*(layout.files_of(table, name) for layout in layouts), strict=True):
        with reading(source), atomic(target) as draft:
            shutil.copytree(source, draft) if source.is_dir() else shutil.copyfile(source, draft)


if __name__ == "__main__":
    run(main)
