"""A user's file, read once and kept as a tidy table."""

from dataclasses import asdict

import pandas as pd

from previsio.api.holdout import Holdout
from previsio.api.preparation import Gathered, gather
from previsio.api.problem import build_problem
from previsio.models.baselines import baselines_for
from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import write_provenance
from previsio.pipeline.study import Study
from previsio.reading.columns.zones import Clock
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.files import (
    read_json,
    read_parquet,
    write_csv,
    write_json,
    write_parquet,
)
from previsio.series.generated import GENERATED_NOTICE
from previsio.series.intervals import LEVELS
from previsio.series.quality import count_issues, find_issues
from previsio.studies.own.settings import Own

#: Of the JSON files that these stages hand to each other.
FORMAT = 1


def preprocess(study: Study[Own]) -> None:
    settings, path = study.settings, study.layout.processed("series")
    try:
        gathered, problem = gather(settings.own_file(), settings.horizon, settings)
    except PrevisioError as error:
        keys = f"An option such as --target is a key of own.{study.layout.study} in params.yaml."
        raise PrevisioError(f"{error}\n{keys}" if " --" in str(error) else str(error)) from error
    say(*problem.notes)
    if len(Holdout.of(problem, LEVELS).origins) < 2:
        raise PrevisioError(f"{settings.file} is too short for a backtest. Use more data.")
    baselines = baselines_for(problem.panel.frequency)
    for entry in study.entries:
        if entry.name in baselines:
            raise entry.error("that is the name of a baseline, which is always added. Rename it.")
    _store(gathered, study.layout)
    source, credit = (
        ("generated", GENERATED_NOTICE) if settings.generated else ("own file", "Your own file.")
    )
    write_provenance(path.parent, source, {settings.own_file(): credit})
    quality = count_issues(
        find_issues(gathered.history.rows, panel=problem.panel), problem.panel.ids
    )
    write_csv(quality.assign(source=source), study.layout.table("quality"))


def load_holdout(study: Study[Own]) -> Holdout:
    settings, path = study.settings, study.layout.processed("series")
    found = read_json(path.with_name("notes.json"), FORMAT)
    levels = pd.DataFrame(**found.get("levels", {}))
    clock = Clock(**found.get("clock", {}))
    history = Tidy(settings.file, read_parquet(path), found["notes"], levels=levels, clock=clock)
    gathered = Gathered(history)
    if settings.weather:
        weather = read_parquet(study.layout.processed("weather"))
        gathered = Gathered(history, weather, found["site_of"], found["weather_notes"])
    return Holdout.of(gathered.added_to(build_problem(history, settings.horizon, settings)), LEVELS)


def _store(gathered: Gathered, layout: Layout) -> None:
    history, path = gathered.history, layout.processed("series")
    write_parquet(history.rows, path)
    if gathered.weather is not None:
        write_parquet(gathered.weather, layout.processed("weather"))
    found = {
        "notes": history.notes,
        "clock": asdict(history.clock),
        "levels": history.levels.to_dict("split"),
        "site_of": gathered.site_of,
        "weather_notes": gathered.weather_notes,
    }
    write_json(found, path.with_name("notes.json"), FORMAT)
