"""Log the results on disk that MLflow lacks, and bring its runs up to date, without training."""

from pathlib import Path
from tempfile import TemporaryDirectory

from _stage import Stage, find_project_root, read_plain, run_script
from import_paper import main as import_paper

from previsio.pipeline.reports.run_notes import notes_on, written_notes
from previsio.pipeline.tracking.origin import RESULTS, name_results_folder
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import print_lines
from previsio.runtime.progress import show_progress


def main(stage: Stage) -> None:
    """Update each chosen study's runs, and import the tables of `make paper`."""
    for name in stage.chosen_studies:
        _update_experiment(stage, name)
    import_paper(stage)


def _update_experiment(stage: Stage, name: str) -> None:
    """Give each stored record of a study a run with current notes, and tag older runs."""
    study = stage.load_study(name)
    steps = read_plain(stage.get_conf(name), "steps")
    paths = study.list_record_paths()
    records = [RunRecord.load(path) for path in paths if path.exists()]
    # Which commit made a stored result is not known, so a restored run names none.
    origin = {RESULTS: name_results_folder(study.layout.results)}
    experiment = Experiment(name, find_project_root(), origin)
    if experiment.connection.had_moved:
        print_lines(
            "The project's folder has moved. The paths of its figures and models are repaired."
        )
    added_count = 0
    current_run_ids = []
    for record in show_progress(records, name):
        if experiment.restore(record):
            added_count += 1
        run_id = experiment.find_runs(record)[0]
        current_run_ids.append(run_id)
        if experiment.has_figure(run_id):
            experiment.annotate(run_id, written_notes(study, steps, record))
        else:
            with TemporaryDirectory() as folder:
                experiment.annotate(run_id, notes_on(study, steps, record, Path(folder)))
    if records:
        experiment.mark_superseded(current_run_ids)
    print_lines(
        f"{name}: {len(records)} of {len(paths)} runs have results; {added_count} were added"
    )


if __name__ == "__main__":
    run_script(main)
