"""The people and days that the study keeps, and their folds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.pipeline.study import Study
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity.settings import AHEAD, DAY, POPULATION, WINDOW, Activity, Cohort


@dataclass(frozen=True)
class Fold:
    """Origins, as positions in minutes. No window or target crosses the edge of a fold."""

    train: Integers
    validation: Integers
    test: Integers


def folds(cohort: Cohort) -> list[Fold]:
    """Each fold is the test once, and the one before it validates."""
    count, length = cohort.folds, cohort.days_per_fold * DAY
    origins = length * np.arange(count)[:, None] + np.arange(WINDOW, length - AHEAD + 1)
    return [
        Fold(
            np.delete(origins, [test, test - 1], axis=0).ravel(),
            origins[test - 1],
            origins[test],
        )
        for test in range(count)
    ]


def build(study: Study[Activity]) -> None:
    wide = choose(read_parquet(study.layout.processed("mets")), study.settings.cohort)
    write_parquet(wide.astype(np.float32).reset_index(names="ds"), study.layout.features("cohort"))
    # A day that never passes one MET suggests that the device was not worn.
    still = (wide.resample("D").max() <= 1).sum()
    people = pd.DataFrame({"mean": wide.mean(), "sd": wide.std(), "still_days": still})
    people = people.reset_index(drop=True).rename_axis("person").reset_index()
    write_csv(people.assign(source=study.source), study.layout.table("people"))
    print(f"{wide.shape[1]} people, from {wide.index[0]} to {wide.index[-1]}")


def choose(rows: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """Select the folds' days, and the people who vary most on them, as minutes x people."""
    days = cohort.folds * cohort.days_per_fold
    minutes = pd.crosstab(rows["ds"].dt.normalize(), rows["unique_id"]).asfreq("D", fill_value=0)
    whole = minutes.rolling(days).sum() >= (1 - cohort.most_missing) * days * DAY
    if not whole.any(axis=None):
        raise PrevisioError(
            f"Nobody has every minute of {days} days in a row; the data spans {len(minutes)} days. "
            "In params.yaml, under activity.cohort, raise most_missing, or lower folds or "
            "days_per_fold."
        )
    whole_from = whole.set_axis(pd.DatetimeIndex(minutes.index) - pd.Timedelta(days=days - 1))
    first_day = _choose_first_day(whole_from.sum(axis="columns"), cohort)
    times = pd.date_range(first_day, periods=days * DAY, freq="min")
    whole_people = whole.columns[whole_from.loc[first_day].to_numpy()]
    kept = rows[rows["unique_id"].isin(whole_people) & rows["ds"].isin(times)]
    wide = kept.pivot(index="ds", columns="unique_id", values="y").reindex(times).ffill()
    if wide.shape[1] < cohort.people:
        print(f"Only {wide.shape[1]} people have {days} whole days, so all of them are kept.")
    # Before a person's first reading, rest is the only guess that does not use a later one.
    return wide[sorted(wide.std().nlargest(cohort.people).index)].fillna(1.0)


def _choose_first_day(people_by_first_day: pd.Series, cohort: Cohort) -> pd.Timestamp:
    if cohort.first_day and people_by_first_day.get(pd.Timestamp(cohort.first_day), 0):
        return pd.Timestamp(cohort.first_day)
    return pd.DatetimeIndex(people_by_first_day.index)[int(people_by_first_day.argmax())]


def load(study: Study[Activity]) -> Panel:
    """Each person's METs by the minute."""
    wide = read_parquet(study.layout.features("cohort")).set_index("ds")
    return as_panel(pd.DatetimeIndex(wide.index), wide.to_numpy())


def as_panel(times: pd.DatetimeIndex, mets: Floats) -> Panel:
    people = [str(number) for number in range(mets.shape[1])]
    return Panel(people, times, Frequency(pd.offsets.Minute(), wall_clock=False), mets)


def population(people: Panel, dtype: type = float) -> Panel:
    return replace(people, ids=[POPULATION], y=people.y.sum(axis=1, dtype=dtype, keepdims=True))
