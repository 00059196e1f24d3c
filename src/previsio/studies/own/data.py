"""A user's file, read once and kept as a tidy table."""

from dataclasses import replace

from previsio.decisions.prices import split_off_prices
from previsio.models.baselines import choose_baselines
from previsio.pipeline.layout import write_provenance
from previsio.pipeline.study import Study
from previsio.predictor.reading import read_task
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError, print_lines
from previsio.runtime.files import write_csv
from previsio.series.generated import GENERATED_NOTICE
from previsio.series.quality import count_issues, find_issues
from previsio.studies.own.settings import Own

#: Of the verdict that the forecast's stage hands to the report.
FORMAT = 1
SAVINGS = "savings"


def preprocess(study: Study[Own]) -> None:
    """Read and check the user's file, and store it with its provenance and its data quality."""
    settings, path = study.settings, study.layout.processed("series")
    try:
        # A column of prices is taken out, so that it is not read as a covariate.
        tariff, table, _ = split_off_prices(settings.price, settings.own_file(), None, settings, {})
        table_source, task = read_task(table, settings.horizon, settings)
        if tariff:
            print_lines(*tariff.align_with(task).notes)
    except PrevisioError as error:
        keys = f"An option such as --target is a key of own.{study.layout.study} in params.yaml."
        raise PrevisioError(f"{error}\n{keys}" if " --" in str(error) else str(error)) from error
    print_lines(*task.notes)
    if len(task.schedule.origins) < 2:
        raise PrevisioError(f"{settings.file} is too short for a backtest. Use more data.")
    baselines = choose_baselines(task.panel.frequency)
    for entry in study.entries:
        if entry.name in baselines:
            raise entry.error("that is the name of a baseline, which is always added. Rename it.")
    table_source.save(path.parent)
    source, credit = (
        ("generated", GENERATED_NOTICE) if settings.generated else ("own file", "Your own file.")
    )
    write_provenance(path.parent, source, {settings.own_file(): credit})
    quality = count_issues(find_issues(table_source.history.rows, panel=task.panel), task.panel.ids)
    write_csv(quality.assign(source=source), study.layout.table("quality"))


def load_task(study: Study[Own]) -> tuple[Source, Task]:
    """Load the user's stored table, and return it with its task: the panel and backtest origins."""
    source, settings = Source.load(study.layout.processed("series").parent), study.settings
    source = replace(source, history=replace(source.history, name=settings.file))
    return source, source.to_task(settings.horizon, settings)
