"""Write a study's report, or, without `study=`, the page and tables of all results."""

from pathlib import Path

from _stage import Stage, run

from previsio.pipeline.layout import Layout
from previsio.reporting.page.build import write_page, write_tables
from previsio.reporting.summary import write_headlines, write_summary

_METRICS = Path("metrics")


def main(stage: Stage) -> None:
    config = stage.config
    if config.study is not None:
        study = stage.study(swept=lambda _: True)
        stage.step("report")(study)
        if config.study not in config.studies:
            write_page([study.layout], study.layout.metrics / "report.html")
            write_headlines([study.layout], study.layout.metrics / "headlines.json")
        return
    # This stage follows any edit of params.yaml, so it catches a key that no other stage reads.
    own = [name for name in stage.parameters.blocks if name not in config.studies]
    titles = {name: study.title for name, study in config.studies.items()}
    layouts, explorer = [Layout(name) for name in titles], None
    for name in titles:
        if "explorer" in config.studies[name].steps:
            explorer = stage.step("explorer", name)(stage.study(name=name))
    write_summary(titles, own, _METRICS / "README.md")
    write_headlines(layouts, _METRICS / "headlines.json")
    write_tables(layouts, _METRICS / "tables")
    write_page(layouts, _METRICS / "report.html", explorer, own)
    print(f"Open {_METRICS / (f'{own[0]}/report.html' if not titles and own else 'report.html')}")


if __name__ == "__main__":
    run(main)
