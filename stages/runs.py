"""Log the results on disk that MLflow lacks, and bring its runs up to date, without training."""

from pathlib import Path
from tempfile import TemporaryDirectory

from _stage import Stage, plain, project_root, run
from import_paper import main as import_paper

from previsio.pipeline.reports.run_notes import notes_on, written_notes
from previsio.pipeline.tracking.origin import RESULTS, results_tag
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import say
from previsio.runtime.progress import progress


def main(stage: Stage) -> None:
    for name in stage.chosen:
        study, steps = stage.study(name), plain(stage.conf(name), "steps")
        paths = study.record_paths()
        records = [RunRecord.load(path) for path in paths if path.exists()]
        added, current = 0, []
        # Which commit made a stored result is not known, so a restored run names none.
        experiment = Experiment(name, project_root(), {RESULTS: results_tag(study.layout.results)})
        if experiment.connection.had_moved:
            say("The project's folder has moved. The paths of its figures and models are repaired.")
        for record in progress(records, name):
            added += experiment.restore(record)
            current.append(run_id := experiment.runs_of(record)[0])
            if experiment.has_figure(run_id):
                experiment.annotate(run_id, written_notes(study, steps, record))
                continue
            with TemporaryDirectory() as folder:
                experiment.annotate(run_id, notes_on(study, steps, record, Path(folder)))
        if records:
            experiment.mark_superseded(current)
        say(f"{name}: {len(records)} of {len(paths)} runs have results; {added} were added")
    import_paper(stage)


if __name__ == "__main__":
    run(main)
