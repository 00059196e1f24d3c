"""The references are the formulas of Keras's documentation, written out in NumPy."""

import numpy as np
import pytest
import torch

from previsio.models.neural.compiled import KerasAdam
from previsio.models.neural.layers import KerasBatchNorm
from previsio.models.neural.relu_lstm import ReluNetwork
from previsio.models.neural.row_network import RowNetwork
from previsio.models.neural.settings import RowLstmSettings, Training, WindowLstmSettings
from previsio.models.neural.training import build_plateau_schedule
from previsio.models.neural.window_lstm import WindowNetwork

TRAINING = {"epochs": 1, "batch_size": 32, "learning_rate": 0.001}
THESIS = {"units": 64, "dense": [256, 32], "dropout": [0.19, 0.5], "validation_size": 0.2}


def network(**keys):
    torch.manual_seed(0)
    return RowNetwork(RowLstmSettings(**THESIS, **keys, defaults="keras", training=TRAINING), 15)


def test_batch_norm_follows_the_biased_variance_slowly():
    random, layer = np.random.default_rng(0), KerasBatchNorm(3)
    mean, variance = np.zeros(3), np.ones(3)
    for _ in range(40):
        batch = random.normal([0, 5, 0], [1, 3, 0.01], (4, 3)).astype(np.float32)
        expected = (batch - batch.mean(axis=0)) / np.sqrt(batch.var(axis=0) + 0.001)
        np.testing.assert_allclose(layer(torch.tensor(batch)).detach(), expected, atol=1e-5)
        mean = 0.99 * mean + 0.01 * batch.mean(axis=0)
        variance = 0.99 * variance + 0.01 * batch.var(axis=0)
    expected = (batch - mean) / np.sqrt(variance + 0.001)
    np.testing.assert_allclose(layer.eval()(torch.tensor(batch)).detach(), expected, atol=1e-5)


def test_the_first_weights_are_glorots_and_orthogonal():
    built = network(bidirectional=True)
    dense = [layer for layer in built.head if isinstance(layer, torch.nn.Linear)]
    for weights in [layer.weight for layer in dense] + [
        weights[0] for weights in built.lstm.all_weights
    ]:
        limit = np.sqrt(6 / sum(weights.shape))
        assert 0.9 * limit < weights.abs().max() <= limit
    assert not any(layer.bias.any() for layer in dense)
    for _, recurrent, bias, second_bias in built.lstm.all_weights:
        torch.testing.assert_close(recurrent.T @ recurrent, torch.eye(64), atol=1e-5, rtol=0)
        assert bias.tolist() == [0] * 64 + [1] * 64 + [0] * 128
        assert not second_bias.any()


def test_the_network_trains_as_many_weights_as_it_would_in_keras():
    lstm = 4 * 64 * (1 + 64 + 1)
    dense, norms = 65 * 256 + 257 * 32 + 33, 2 * (256 + 32)
    trained = sum(weights.numel() for weights in network().parameters() if weights.requires_grad)
    assert trained == lstm + dense + norms


def test_elu_takes_its_alpha():
    activation = network(elu_alpha=0.01).head[1]
    assert activation(torch.tensor([-2.0, 3])).tolist() == pytest.approx([0.01 * np.expm1(-2), 3])


def test_adam_adds_its_epsilon_before_the_correction():
    # The smallest gradients are of the size of epsilon, where its place matters.
    gradients = np.random.default_rng(0).normal(size=(30, 4)) * [1, 1e-3, 1e-6, 1e-7]
    weights = torch.zeros(4, requires_grad=True)
    optimiser, (expected, mean, square) = KerasAdam([weights], 0.01), np.zeros((3, 4))
    for step, gradient in enumerate(gradients, start=1):
        weights.grad = torch.tensor(gradient, dtype=torch.float32)
        optimiser.step()
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        rate = 0.01 * np.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        expected = expected - rate * mean / (np.sqrt(square) + 1e-7)
    np.testing.assert_allclose(weights.detach(), expected, rtol=1e-4)


@pytest.mark.parametrize("patience", [3, 5])
def test_the_rate_halves_on_a_plateau_down_to_its_least(patience):
    falls = np.random.default_rng(0).choice([-1e-3, 2e-5, 1e-3], 120, p=[0.1, 0.75, 0.15])
    optimiser = torch.optim.SGD([torch.zeros(1, requires_grad=True)], 0.001)
    settings = Training(**TRAINING, plateau_epochs=patience, least_rate=1e-5)
    rule, rate, best, waited = (
        build_plateau_schedule(optimiser, settings, "keras"),
        0.001,
        np.inf,
        0,
    )
    for loss in 0.05 - falls.cumsum():
        rule.step(loss)
        best, waited = (loss, 0) if loss < best - 1e-4 else (best, waited + 1)
        if waited >= patience:
            rate, waited = max(rate / 2, 1e-5), 0
        assert optimiser.param_groups[0]["lr"] == pytest.approx(rate)
    assert rate == 1e-5


def test_the_window_network_has_one_bias_a_gate_in_every_layer():
    settings = WindowLstmSettings(layers=2, units=8, outputs=3, defaults="keras")
    built = WindowNetwork(settings, 1)
    trained = sum(weights.numel() for weights in built.parameters() if weights.requires_grad)
    assert trained == 4 * 8 * (1 + 8 + 1) + 4 * 8 * (8 + 8 + 1) + 9 * 3
    for _, recurrent, bias, _ in built.lstm.all_weights:
        torch.testing.assert_close(recurrent.T @ recurrent, torch.eye(8), atol=1e-5, rtol=0)
        assert bias.tolist() == [0] * 8 + [1] * 8 + [0] * 16


def test_the_relu_network_starts_as_in_keras_and_trains_on_one_step():
    built = ReluNetwork(100, 8, 2, "keras")
    limit, recurrent = np.sqrt(6 / (100 + 32)), built.recurrent.weight
    assert 0.9 * limit < built.gates.weight.abs().max() <= limit
    torch.testing.assert_close(recurrent.T @ recurrent, torch.eye(8), atol=1e-5, rtol=0)
    assert built.gates.bias.tolist() == [0] * 8 + [1] * 8 + [0] * 16
    optimiser = KerasAdam(built.parameters(), 0.01)
    built(torch.ones(4, 1, 100)).sum().backward()  # One step never reads the recurrent weights.
    optimiser.step()
    assert built.dense.bias.tolist() == pytest.approx([-0.01, -0.01], rel=1e-3)
