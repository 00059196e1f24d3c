"""Write a study's report, or, without `study=`, the page and tables of all results."""

from pathlib import Path

from _stage import checked_parameters, open_study, run, study_step
from omegaconf import DictConfig

from previsio.layout import Layout
from previsio.page.build import write_page, write_tables
from previsio.summary import write_headlines, write_summary

_METRICS = Path("metrics")


def main(config: DictConfig) -> None:
    if config.study is not None:
        study = open_study(config, swept=lambda _: True)
        study_step(config, "report")(study)
        if config.study not in config.studies:
            write_page([study.layout], study.layout.metrics / "report.html")
            write_headlines([study.layout], study.layout.metrics / "headlines.json")
        return
    # This stage follows any edit of params.yaml, so it catches a key that no other stage reads.
    own = [name for name in checked_parameters(config).studies if name not in config.studies]
    titles = {name: study.title for name, study in config.studies.items()}
    layouts, explorer = [Layout(name) for name in titles], None
    for name in titles:
        if "explorer" in config.studies[name].steps:
            config.study = name
            explorer = study_step(config, "explorer")(open_study(config))
    write_summary(titles, own, _METRICS / "README.md")
    write_headlines(layouts, _METRICS / "headlines.json")
    write_tables(layouts, _METRICS / "tables")
    write_page(layouts, _METRICS / "report.html", explorer, own)
    print(f"Open {_METRICS / (f'{own[0]}/report.html' if not titles and own else 'report.html')}")


if __name__ == "__main__":
    run(main)
