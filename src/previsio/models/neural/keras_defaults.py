"""Keras's defaults, where they differ from torch's. The three theses were built on them."""

import torch
from torch import Tensor, nn

#: An epoch counts towards a plateau unless the validation loss falls by this amount. Torch takes
#: the same number as a share of the loss.
PLATEAU_FALL = 1e-4


class KerasBatchNorm(nn.BatchNorm1d):
    """Its running statistics move slowly, and follow the batch's biased variance."""

    running_mean: Tensor
    running_var: Tensor
    momentum: float

    def __init__(self, units: int) -> None:
        super().__init__(units, eps=1e-3, momentum=0.01)

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return super().forward(input)
        outputs, mean, inverse = torch.native_batch_norm(
            input, self.weight, self.bias, None, None, True, 0.0, self.eps
        )
        self.running_mean.lerp_(mean.detach(), self.momentum)
        self.running_var.lerp_(inverse.detach() ** -2 - self.eps, self.momentum)
        return outputs


@torch.no_grad()
def initialise(network: nn.Module) -> None:
    """Glorot's uniform weights, orthogonal recurrent ones, and biases that start by remembering."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                layer.bias.zero_()
        elif isinstance(layer, nn.LSTM):
            for of_inputs, recurrent, bias, second_bias in layer.all_weights:
                nn.init.xavier_uniform_(of_inputs)
                nn.init.orthogonal_(recurrent)
                bias.zero_()[layer.hidden_size : 2 * layer.hidden_size] = 1
                # Keras has one bias. Training torch's two would move their sum twice as fast.
                second_bias.zero_().requires_grad_(False)
