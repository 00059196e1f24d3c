"""The faster stand-ins for torch's layers."""

import numpy as np
import pytest
import torch

from previsio.models.neural.layers import FastDropout, NumpyLinear


@pytest.mark.parametrize("rate", [0.0, 0.19, 0.5, 0.9])
def test_fast_dropout_drops_at_its_rate_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    values = FastDropout(rate)(torch.ones(100_001, 5))
    np.testing.assert_allclose((values == 0).float().mean(dim=0), rate, atol=0.006)
    assert values.mean().item() == pytest.approx(1, abs=0.015)
    assert FastDropout(rate).eval()(values) is values


def test_numpys_linear_layer_is_torchs():
    torch.manual_seed(0)
    ours, theirs, results = NumpyLinear(30, 4), torch.nn.Linear(30, 4), []
    theirs.load_state_dict(ours.state_dict())
    values = torch.randn(5, 3, 30).transpose(0, 1)
    for layer in (ours, theirs):
        outputs = layer(inputs := values.clone().requires_grad_())
        outputs.square().sum().backward()
        results.append([outputs, inputs.grad, layer.weight.grad, layer.bias.grad])
    torch.testing.assert_close(*results)
