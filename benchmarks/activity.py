"""Peak memory of the three activity networks on one fold of GENERATED people."""

import sys

import pandas as pd

from benchmarks.measure import measure_module, show


def train_one_fold(count: int) -> None:
    from previsio.models.neural.relu_lstm import ReluLstm
    from previsio.models.neural.settings import ReluLstmSettings, Training
    from previsio.studies.activity.data.cohort import as_panel, folds, population
    from previsio.studies.activity.data.generate import generated_mets
    from previsio.studies.activity.settings import AHEAD, Cohort

    mets = generated_mets(count, 27, seed=0)
    people = as_panel(pd.date_range("2016-04-12", periods=len(mets), freq="min"), mets)
    fold = folds(Cohort(people=count, folds=9, days_per_fold=3, most_missing=0))[0]
    # At the usual rate, ReLU over a sequence of 250 people overflows. Memory is the same at any.
    training = Training(epochs=1, batches=2, batch_size=256, learning_rate=1e-6)
    panels = {"aggregate": population(people), "individual": people, "matrix": people}
    for framework, panel in panels.items():
        model = ReluLstm(
            ReluLstmSettings(framework=framework, units=128, scale=True, training=training)
        )
        model.fit_origins(panel, fold.train, fold.validation, AHEAD)
        model.predict_origins(panel, fold.test, AHEAD)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        train_one_fold(int(sys.argv[1]))
    else:
        show(
            [{"generated people": n, **measure_module("activity", n)} for n in (25, 100, 250)],
            "activity",
        )
