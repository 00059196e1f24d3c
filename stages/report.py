"""Write a study's report, or, without `study=`, the page and tables of all results."""

import sys
from pathlib import Path

from _stage import Stage, run_script

from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.pipeline.reports.dvc_metrics import write_headlines, write_scores
from previsio.pipeline.reports.published_size import describe_published_size
from previsio.pipeline.reports.reproduction import (
    compare_with_published,
    count_verdicts,
    write_reproduction,
)
from previsio.pipeline.reports.summary import (
    headline_sections,
    write_studies_page,
    write_summary,
    write_tables,
)
from previsio.pipeline.stages import find_stage
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import hash_tree, write_text

_METRICS = Path("metrics")
_REPORTS = Path("data/reports")
_REPRODUCTION = _METRICS / "reproduction"


def main(stage: Stage) -> None:
    """Write the report and headline scores of one study, or the summary of all."""
    if stage.config.study is None:
        _write_project_report(stage)
        return
    study = stage.load_study()
    stage.load_step("report")(study)
    if stage.study_name not in stage.parameters.published:
        page = study.layout.metrics / "report.html"
        write_studies_page(page, [_build_explorer(stage, stage.study_name)], [study.layout])
        write_scores([study.layout], study.layout.metrics / "headlines.json")
    else:
        write_scores([study.layout], study.layout.metrics / "scores.json")
        write_headlines(study.layout, study.layout.metrics / "headlines.json")
    _write_checksum(study.layout)


def _write_checksum(layout: Layout) -> None:
    """Write the checksums of this stage's inputs and its report into data/reports.

    The project's last stage depends on that folder, and so need name no study.
    """
    stage = find_stage(Path(), layout.study, "report", sys.argv[1:])
    target = _REPORTS / f"{layout.study}.txt"
    if stage and target.as_posix() in stage.paths("outs", layout.study):
        paths = [*stage.paths("deps", layout.study), (layout.metrics / "report.md").as_posix()]
        write_text("".join(f"{path} {hash_tree(Path(path))}\n" for path in paths), target)


def _write_project_report(stage: Stage) -> None:
    """Write metrics/README.md, report.html, and the tables that cover all studies."""
    published = stage.parameters.published
    user_studies = [name for name in stage.parameters.blocks if name not in published]
    layouts = [Layout(name) for name in published]
    explorable = [
        name for name in [*user_studies, *published] if "explorer" in stage.get_conf(name).steps
    ]
    comparison = compare_with_published(layouts, PAPER_RESULTS, stage.parameters.blocks)
    reproduction = ""
    if PAPER_RESULTS.exists():  # A workspace has no `make paper`.
        reproduction = write_reproduction(comparison, _REPRODUCTION, stage.parameters.general)
    headlines = headline_sections(layouts, count_verdicts(comparison)) if published else []
    write_summary(layouts, user_studies, headlines, reproduction, _METRICS / "README.md")
    write_scores(layouts, _METRICS / "headlines.json")
    write_tables(layouts, _METRICS / "tables")
    explorers = [_build_explorer(stage, name) for name in explorable]
    blocks, budget = stage.parameters.blocks, stage.parameters.general.budget
    leads = {
        name: describe_published_size(name, comparison, PAPER_RESULTS, blocks, budget)
        for name in published
    }
    write_studies_page(_METRICS / "report.html", explorers, layouts, headlines, reproduction, leads)
    print(f"Open {_METRICS / 'report.html'}")


def _build_explorer(stage: Stage, name: str) -> Explorer:
    """Return the interactive view of the forecast of the study `name`."""
    return stage.load_step("explorer", name)(stage.load_study(name))


if __name__ == "__main__":
    run_script(main)
