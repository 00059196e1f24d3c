"""Write a study's report, or, without `study=`, the page and tables of all results."""

from pathlib import Path

from _stage import Stage, run

from previsio.pipeline.layout import Layout
from previsio.reporting.page.build import write_page, write_tables
from previsio.reporting.summary import write_headlines, write_summary

_METRICS = Path("metrics")


def main(stage: Stage) -> None:
    if stage.config.study is None:
        _report_on_all(stage)
        return
    study = stage.study()
    stage.step("report")(study)
    if stage.name not in stage.parameters.published:
        write_page([study.layout], study.layout.metrics / "report.html")
        write_headlines([study.layout], study.layout.metrics / "headlines.json")


def _report_on_all(stage: Stage) -> None:
    published = stage.parameters.published
    own = [name for name in stage.parameters.blocks if name not in published]
    layouts, explorer = [Layout(name) for name in published], None
    for name in published:
        if "explorer" in stage.conf(name).steps:
            explorer = stage.step("explorer", name)(stage.study(name))
    write_summary(layouts, own, _METRICS / "README.md")
    write_headlines(layouts, _METRICS / "headlines.json")
    write_tables(layouts, _METRICS / "tables")
    write_page(layouts, _METRICS / "report.html", explorer, own)
    first = _METRICS / own[0] if own and not published else _METRICS
    print(f"Open {first / 'report.html'}")


if __name__ == "__main__":
    run(main)
