"""The compiled step, against torch's own differentiation of the same network."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import torch

from previsio.models.neural import compiled, training
from previsio.models.neural.compiled import CompiledGradients
from previsio.models.neural.row_lstm import Lstm
from previsio.models.neural.row_network import RowNetwork
from previsio.models.neural.settings import RowLstmSettings
from previsio.runtime import checkpoints
from previsio.runtime.errors import DivergedError, PrevisioError
from previsio.runtime.settings import merge_nested, parse_settings

KEYS = {
    "units": 6,
    "dense": [9, 5],
    "dropout": [0.19, 0.5],
    "validation_size": 0.2,
    "defaults": "keras",
    "compiled": True,
    "training": {"epochs": 4, "batch_size": 16, "learning_rate": 0.01},
}
INPUTS = pd.DataFrame(np.random.default_rng(0).normal(3, 2, (110, 4))).add_prefix("input_")
Y = INPUTS.sum(axis="columns").to_numpy()


def settings(**keys):
    return parse_settings(RowLstmSettings, merge_nested(KEYS, keys))


def fitted(**keys):
    model = Lstm(settings(**keys), 1)
    return model.fit(INPUTS, Y).curves, model.predict(INPUTS)["forecast"]


def test_its_functions_are_exact_to_single_precision():
    for x in np.linspace(-40, 40, 4001, dtype=np.float32):
        assert compiled.tanh(x) == pytest.approx(np.tanh(float(x)), abs=4e-7)
        assert compiled.sigmoid(x) == pytest.approx(1 / (1 + np.exp(-float(x))), abs=4e-7)
        assert compiled.expm1(-abs(x)) == pytest.approx(np.expm1(-abs(float(x))), abs=4e-7)
    assert np.isnan(compiled.tanh(np.float32("nan")))


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("activation", ["elu", "leaky_relu", "relu"])
def test_a_batch_gives_torchs_loss_gradients_and_statistics(activation, bidirectional):
    torch.manual_seed(0)
    keys = settings(activation=activation, bidirectional=bidirectional, elu_alpha=0.3)
    network = RowNetwork(keys, 7)
    for values in [*network.parameters(), network.input_mean, network.input_sd]:
        if values.requires_grad or not isinstance(values, torch.nn.Parameter):
            values.data += 0.2 * torch.randn_like(values)
    reference, compiled = deepcopy(network), CompiledGradients(network)
    for rows in (32, 32, 11):  # An epoch's last batch is shorter.
        inputs, targets = torch.randn(rows, 7), torch.randn(rows)
        with torch.random.fork_rng():
            loss = compiled(inputs, targets)
        reference.zero_grad()
        expected = ((reference(inputs) - targets) ** 2).mean()
        expected.backward()
        assert loss == pytest.approx(expected.item(), rel=1e-5)
        for own, other in zip(network.parameters(), reference.parameters(), strict=True):
            torch.testing.assert_close(own.grad, other.grad, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(network.state_dict(), reference.state_dict())


def test_a_training_takes_the_same_course_either_way():
    (curves, forecast), (expected_curves, expected) = fitted(), fitted(compiled=False)
    pd.testing.assert_frame_equal(pd.DataFrame(curves), pd.DataFrame(expected_curves), rtol=1e-3)
    np.testing.assert_allclose(forecast, expected, rtol=1e-3)


def test_a_stopped_training_resumes_to_the_same_weights(tmp_path, monkeypatch, capsys):
    def stop(_, epoch, __):
        if epoch == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as stopping:
        stopping.setattr(training.Heartbeat, "report_step", stop)
        with pytest.raises(KeyboardInterrupt), checkpoints.keep_checkpoints_in(tmp_path / "kept"):
            fitted()
    with checkpoints.keep_checkpoints_in(tmp_path / "kept"):
        curves, forecast = fitted()
    assert "Resuming after epoch 2 of 4" in capsys.readouterr().out
    whole_curves, whole = fitted()
    assert (curves, forecast.tolist()) == (whole_curves, whole.tolist())


@pytest.mark.filterwarnings("error")
def test_a_divergence_is_noticed():
    with pytest.raises(DivergedError):
        fitted(training={"learning_rate": 1e30})


@pytest.mark.parametrize("keys", [{"defaults": "torch"}, {"training": {"loss": "mae"}}])
def test_what_it_does_not_compute_is_refused(keys):
    with pytest.raises(PrevisioError, match="Set compiled: false"):
        settings(**keys)
