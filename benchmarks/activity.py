"""Peak memory of the three activity networks on one fold of GENERATED people."""

import sys

from benchmarks.measure import measure_module, show


def train_one_fold(people: int) -> None:
    from previsio.models.neural.relu_lstm import Framework
    from previsio.models.neural.settings import Training
    from previsio.studies.activity.data.cohort import folds
    from previsio.studies.activity.data.generate import generated_mets
    from previsio.studies.activity.settings import AHEAD, WINDOW, Cohort, NetworkSettings

    mets = generated_mets(people, 27, seed=0)
    fold = folds(Cohort(people=people, folds=9, days_per_fold=3, most_missing=0))[0]
    # At the usual rate, ReLU over a sequence of 250 people overflows. Memory is the same at any.
    training = Training(epochs=1, batches=2, batch_size=256, learning_rate=1e-6)
    for framework in ("aggregate", "individual", "matrix"):
        settings = NetworkSettings(framework=framework, units=128, scale=True, training=training)
        model = Framework(settings, WINDOW, AHEAD, span=1)
        model.fit(mets, fold.train, fold.validation, seed=0)
        model.predict(mets, fold.test)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        train_one_fold(int(sys.argv[1]))
    else:
        show([{"generated people": n, **measure_module("activity", n)} for n in (25, 100, 250)])
