"""Write a study's report, or, without `study=`, the page and tables of all results."""

import sys
from pathlib import Path

from _stage import Stage, run

from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.pipeline.reports.dvc_metrics import write_headlines, write_scores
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
from previsio.pipeline.stages import stage_that_runs
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import tree_checksum, write_text

_METRICS, _REPORTS = Path("metrics"), Path("data/reports")
_REPRODUCTION = _METRICS / "reproduction"


def main(stage: Stage) -> None:
    if stage.config.study is None:
        _report_on_all(stage)
        return
    study = stage.study()
    stage.step("report")(study)
    if stage.name not in stage.parameters.published:
        page = study.layout.metrics / "report.html"
        write_studies_page(page, [_explorer(stage, stage.name)], [study.layout])
        write_scores([study.layout], study.layout.metrics / "headlines.json")
    else:
        write_scores([study.layout], study.layout.metrics / "scores.json")
        write_headlines(study.layout, study.layout.metrics / "headlines.json")
    _write_checksum(study.layout)


def _write_checksum(layout: Layout) -> None:
    """Of all that this stage lists. The last stage depends on these, and so names no study."""
    stage = stage_that_runs(Path(), layout.study, "report", sys.argv[1:])
    target = _REPORTS / f"{layout.study}.txt"
    if stage and target.as_posix() in stage.paths("outs", layout.study):
        paths = [*stage.paths("deps", layout.study), (layout.metrics / "report.md").as_posix()]
        write_text("".join(f"{path} {tree_checksum(Path(path))}\n" for path in paths), target)


def _report_on_all(stage: Stage) -> None:
    published = stage.parameters.published
    own = [name for name in stage.parameters.blocks if name not in published]
    layouts = [Layout(name) for name in published]
    shown = [name for name in [*own, *published] if "explorer" in stage.conf(name).steps]
    comparison = compare_with_published(layouts, PAPER_RESULTS, stage.parameters.blocks)
    reproduction = ""
    if PAPER_RESULTS.exists():  # A workspace has no `make paper`.
        reproduction = write_reproduction(comparison, _REPRODUCTION, stage.parameters.general)
    headlines = headline_sections(layouts, count_verdicts(comparison)) if published else []
    write_summary(layouts, own, headlines, reproduction, _METRICS / "README.md")
    write_scores(layouts, _METRICS / "headlines.json")
    write_tables(layouts, _METRICS / "tables")
    explorers = [_explorer(stage, name) for name in shown]
    write_studies_page(_METRICS / "report.html", explorers, layouts, headlines, reproduction)
    print(f"Open {_METRICS / 'report.html'}")


def _explorer(stage: Stage, name: str) -> Explorer:
    return stage.step("explorer", name)(stage.study(name))


if __name__ == "__main__":
    run(main)
