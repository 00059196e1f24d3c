"""Layers that stand in for torch's own."""

import torch
from torch import Tensor, nn

_LEVELS = 2**16


class FastDropout(nn.Dropout):
    """Dropout from 16 random bits a value. Drawing torch's own mask takes longer than a layer."""

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return input
        words = torch.empty(-(-input.numel() // 4), dtype=torch.int64).random_(-(2**63), None)
        draws = words.view(torch.int16)[: input.numel()].view(input.shape)
        dropped = int(self.p * _LEVELS)
        mask = (draws >= dropped - _LEVELS // 2).to(input.dtype)
        return input * mask.mul_(_LEVELS / (_LEVELS - dropped))
