"""On GENERATED people: reading a file of MobileWell100+'s size, and the networks' peak memory."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import measure_module, save_table


def train_one_fold(count: int) -> None:
    """Fit the three kinds of network briefly on `count` generated people, and predict one fold."""
    from previsio.models.neural.relu_lstm import ReluLstm
    from previsio.models.neural.settings import ReluLstmSettings, Training
    from previsio.studies.activity.data import (
        cross_validation_folds,
        sum_population,
        to_minute_panel,
    )
    from previsio.studies.activity.generate import generate_mets
    from previsio.studies.activity.settings import AHEAD, Cohort

    mets = generate_mets(count, 27, seed=0)
    people = to_minute_panel(pd.date_range("2016-04-12", periods=len(mets), freq="min"), mets)
    fold = cross_validation_folds(Cohort(people=count, folds=9, days_per_fold=3, most_missing=0))[0]
    # At the usual rate, ReLU over a sequence of 250 people overflows. Memory is the same at any.
    training = Training(epochs=1, batches=2, batch_size=256, learning_rate=1e-6)
    panels = {"aggregate": sum_population(people), "individual": people, "matrix": people}
    for framework, panel in panels.items():
        model = ReluLstm(
            ReluLstmSettings(framework=framework, units=128, scale=True, training=training)
        )
        model.fit_origins(panel, fold.train, fold.validation, AHEAD)
        model.predict_origins(panel, fold.test, AHEAD)


def write_labels(path: str) -> None:
    """Write about as many bytes as MobileWell100+'s activity_recognition.csv has: 386 MB."""
    from previsio.studies.activity.generate import generate_labels

    generate_labels(people=110, days=31, labels_per_day=2400, seed=0).to_csv(path, index=False)


def read_labels(path: str) -> None:
    """Read activity labels and choose the cohort, as the stages `preprocess` and `features` do."""
    import yaml

    from previsio.studies.activity.data import read_activity, select_cohort
    from previsio.studies.activity.settings import Cohort

    keys = yaml.safe_load(Path("params.yaml").read_text(encoding="utf-8"))["activity"]
    minutes = read_activity(Path(path), keys["mets"], keys["longest_hold"])
    cohort = select_cohort(minutes, Cohort(**keys["cohort"]))
    if cohort.shape != (27 * 1440, 25) or cohort.index[0] != pd.Timestamp("2021-11-16"):
        sys.exit("The cohort is not 25 people on the thesis's 27 days.")


def measure_reading() -> None:
    """Save the time and memory of reading a generated file of activity labels."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "activity_recognition.csv")
        measure_module("activity", "write", path)
        cost = measure_module("activity", "read", path)
        save_table([{"generated_file_mb": path.stat().st_size / 1e6, **cost}], "activity_file")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", file]:
            write_labels(file)
        case ["read", file]:
            read_labels(file)
        case [count]:
            train_one_fold(int(count))
        case _:
            measure_reading()
            save_table(
                [{"generated people": n, **measure_module("activity", n)} for n in (25, 100, 250)],
                "activity",
            )
