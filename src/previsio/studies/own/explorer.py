"""A user's forecast for the page, from the tables that its stage stored."""

from pathlib import Path

from previsio.decisions.savings.storage import read_savings
from previsio.pipeline.study import Study
from previsio.reporting.page.explorer import Explorer
from previsio.reporting.page.savings import savings_html
from previsio.runtime.files import read_json, read_parquet
from previsio.series.overview import Overview
from previsio.studies.own.data import FORMAT, SAVINGS
from previsio.studies.own.settings import Own


def explorer(study: Study[Own]) -> Explorer:
    settings = study.settings
    folder = study.layout.predictions("forecast", settings.model).parent
    said = read_json(folder / "verdict.json", FORMAT)
    tables = {path.stem: read_parquet(path) for path in folder.glob("page/*.parquet")}
    title = settings.title or Path(settings.file).name
    if settings.savings:
        said["savings"] = savings_html(read_savings(folder / SAVINGS), title)
    return Explorer(
        study.layout.study, title, Overview(**tables), is_generated=settings.generated, **said
    )
