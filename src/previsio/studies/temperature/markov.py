"""A Markov chain of the kind of precipitation that the temperature would bring."""

import numpy as np
import pandas as pd

from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import wrap_as_job
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.studies.temperature.settings import Markov, Temperature

STATES = ["snow", "sleet", "rain"]
#: Each way to predict, and its column in the predictions.
PREDICTIONS = {"sampled": "forecast", "most_likely": "most_likely", "no_change": "no_change"}


def state_transitions(hourly: pd.DataFrame, settings: Markov) -> pd.DataFrame:
    """Return each pair of consecutive winter hours, with its `winter` and states `before, after`.

    `hourly` has `ds` and the temperature `y`, on a full grid. A state is 0 for snow, 1 for sleet or
    2 for rain, by the temperatures in `settings`. `winter` is the year in which that winter starts.
    """
    time = hourly["ds"].dt
    state = pd.Series(np.searchsorted([settings.snow, settings.sleet], hourly["y"]), hourly.index)
    state = state.where(hourly["y"].notna() & time.month.isin(settings.months))
    pairs = hourly.assign(winter=time.year - (time.month < 7), before=state.shift(), after=state)
    return pairs.dropna(subset=["before", "after"]).astype({"before": int, "after": int})


def count_pairs(first: pd.Series, second: pd.Series) -> Integers:
    """Return the 3 x 3 contingency table, first x second, of two columns of states from 0 to 2."""
    cells = first * len(STATES) + second
    return np.bincount(cells, minlength=len(STATES) ** 2).reshape(-1, len(STATES))


def transition_matrix(pairs: pd.DataFrame) -> Floats:
    """Estimate the transition probabilities from counts, as state before x state after.

    A state that never occurs in `pairs["before"]` stays the same with probability 1.
    """
    counts = count_pairs(pairs["before"], pairs["after"])
    counts += np.diag(counts.sum(axis=1) == 0)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


@wrap_as_job
def train(study: Study[Temperature], entry: Entry) -> RunRecord:
    """Estimate a Markov chain of snow, sleet and rain on earlier winters, and test on a later one.

    Each hour's state is predicted from the hour before. The thesis samples it. The most likely
    state, and no change, are scored beside that. Store the predictions and the transition matrix,
    and return a record with each accuracy in percent.
    """
    layout, name, settings = study.layout, entry.name, study.settings.markov
    pairs = state_transitions(read_parquet(layout.features("hourly")), settings)
    winters = sorted(set(pairs["winter"]))
    if len(winters) < 2:
        raise PrevisioError(
            "The Markov chain needs two winters, one to train and one to test. Use more data, "
            "or change temperature.markov.months in params.yaml."
        )
    winter = settings.test_winter if settings.test_winter in winters[1:] else winters[-1]
    matrix = transition_matrix(pairs[pairs["winter"] < winter])
    test = pairs[pairs["winter"] == winter]
    chances = matrix[test["before"]]
    draws = np.random.default_rng(study.general.seed).random((len(test), 1))
    predictions = test[["unique_id", "ds"]].assign(
        y=test["after"],
        # Sample the next state by inverting its cumulative distribution.
        forecast=(draws > chances.cumsum(axis=1)[:, :-1]).sum(axis=1),
        most_likely=chances.argmax(axis=1),
        no_change=test["before"],
    )
    write_parquet(predictions, layout.predictions("markov", name))
    table = pd.DataFrame(matrix, STATES, STATES).join(
        pd.DataFrame(study.published["markov"]["matrix"], STATES).T.add_prefix("published_")
    )
    table = table.reset_index(names="from").assign(source=study.source)
    write_csv(table, layout.table("markov"))

    hits = {way: predictions[column] == predictions["y"] for way, column in PREDICTIONS.items()}
    return study.record_run(
        "markov",
        name,
        "markov",
        settings.model_dump() | {"chosen": {"test_winter": winter}},
        metrics={f"{way}.accuracy": 100 * float(hit.mean()) for way, hit in hits.items()},
    )


def confusion_table(study: Study[Temperature]) -> pd.DataFrame:
    """Return the Markov chain's confusion matrices, in a row for each method and observed state.

    The methods, under `model`, are sampling, the most likely state, and no change. A column for
    each predicted state (snow, sleet, rain) counts the hours. The states' observed and predicted
    shares, their recall and the accuracy are in percent.
    """
    predictions = read_parquet(study.layout.predictions("markov", "markov"))
    tables = []
    for way, column in PREDICTIONS.items():
        counts = pd.DataFrame(count_pairs(predictions["y"], predictions[column]), STATES, STATES)
        table = counts.assign(
            observed_share=100 * counts.sum(axis=1) / len(predictions),
            predicted_share=100 * counts.sum(axis=0) / len(predictions),
            recall=100 * np.diag(counts) / counts.sum(axis=1),
            accuracy=100 * np.trace(counts) / len(predictions),
        )
        if way == "sampled":
            hits, hours = pd.DataFrame(study.published["markov"]["hits"]).to_numpy()
            table["published_recall"] = 100 * hits / hours
        tables.append(table.reset_index(names="observed").assign(model=way))
    return pd.concat(tables).set_index("model").reset_index()
