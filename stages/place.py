"""Copy one model's files from `results=`, where it was trained beside others, to their places."""

import shutil

from _stage import Stage, run_script

from previsio.pipeline.layout import Layout
from previsio.runtime.files import explain_read_errors, replace_atomically


def main(stage: Stage) -> None:
    """Copy the folder, predictions and record of the model that `model=` names."""
    table = stage.config.table
    model = str(stage.config.model)
    sources = stage.get_layout(stage.study_name).list_training_outputs(table, model)
    targets = Layout(stage.study_name).list_training_outputs(table, model)
    for source, target in zip(sources, targets, strict=True):
        with explain_read_errors(source), replace_atomically(target) as draft:
            if source.is_dir():
                shutil.copytree(source, draft)
            else:
                shutil.copyfile(source, draft)


if __name__ == "__main__":
    run_script(main)
