"""Forests, ensembles and networks resume from their last finished tree, member or epoch."""

import pandas as pd
import pytest

from previsio.models.neural.row_lstm import Lstm
from previsio.models.tabular.ensemble import Ensemble
from previsio.models.tabular.forest import Forest
from previsio.runtime.checkpoints import Checkpoint, keep_checkpoints_in
from previsio.runtime.errors import PrevisioError
from tests.support import tasks

INPUTS, Y = tasks.rows()
NETWORK = {"units": 4, "dense": [8], "dropout": [0.2], "validation_size": 0.2}
TRAINING = {"epochs": 5, "batch_size": 64, "learning_rate": 0.05, "plateau_epochs": 1}
MODELS = [
    (Forest, {"params": {"n_estimators": 5}}),
    (Ensemble, {"members": 5, "bootstrap": True, "params": {"n_estimators": 5}}),
    (Lstm, NETWORK | {"training": TRAINING | {"schedule": "one_cycle"}}),
    (Lstm, NETWORK | {"training": TRAINING | {"schedule": "plateau"}}),
]


@pytest.fixture
def written(monkeypatch):
    """Record the checkpoints written, and interrupt the fit after the third."""
    paths, write = [], Checkpoint.write

    def counted(self, content):
        write(self, content)
        paths.append(self.path)
        if len(paths) == 3:
            raise KeyboardInterrupt

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(Checkpoint, "write", counted)
    return paths


def outcome(kind, settings, y=Y):
    model = kind(kind.schema.model_validate(settings), 3)
    return model.fit(INPUTS, y), model.predict(INPUTS)


@pytest.mark.parametrize(("kind", "settings"), MODELS)
@pytest.mark.parametrize("between", ["nothing", "damage", "new data"])
def test_an_interrupted_fit_ends_as_an_unbroken_one(
    kind, settings, between, written, tmp_path, capsys
):
    with pytest.raises(KeyboardInterrupt), keep_checkpoints_in(tmp_path / "kept"):
        outcome(kind, settings)
    y = Y[::-1].copy() if between == "new data" else Y
    for path in written if between == "damage" else ():
        path.write_bytes(path.read_bytes()[:-9])
    with keep_checkpoints_in(tmp_path / "kept"):
        fit, predictions = outcome(kind, settings, y)
    assert len(written) == 3 + (2 if between == "nothing" else 5)
    assert ("is damaged" in capsys.readouterr().err) == (between == "damage")
    assert not (tmp_path / "kept").exists()
    unbroken = outcome(kind, settings, y)
    assert fit == unbroken[0]
    pd.testing.assert_frame_equal(predictions, unbroken[1], check_exact=True)


def test_one_model_is_trained_by_one_run_at_a_time(tmp_path):
    place = tmp_path / "study.paper.model"
    with (
        keep_checkpoints_in(place),
        pytest.raises(PrevisioError, match="Another run"),
        keep_checkpoints_in(place),
    ):
        pass
