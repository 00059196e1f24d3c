"""What a user's study asks beside its forecast: a summary, scenarios and savings."""

from pathlib import Path

from previsio.decisions.questions import Answers
from previsio.decisions.savings.result import savings_of
from previsio.decisions.savings.storage import write_savings
from previsio.pipeline.study import Study
from previsio.reading.table import read_by_day
from previsio.runtime.errors import say
from previsio.runtime.files import atomic, write_csv
from previsio.studies.own.data import SAVINGS
from previsio.studies.own.settings import Own


def write_decisions(study: Study[Own], answers: Answers, page_folder: Path) -> None:
    settings = study.settings
    tables = {"summary": answers.summary}
    if settings.savings:
        days = read_by_day(settings.own_file(), settings)
        found = savings_of(days, settings, settings.savings, settings.unit)
        say(*found.verdict)
        tables["savings"] = found.table
        write_savings(found, page_folder / SAVINGS)
    with atomic(study.layout.metrics / "decisions") as draft:
        for name, table in tables.items():
            write_csv(table.assign(source=study.source), draft / f"{name}.csv", decimals=None)
