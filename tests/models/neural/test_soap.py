import torch

from previsio.models.neural.soap import Soap


def descended(optimiser, weights, loss, steps):
    for _ in range(steps):
        optimiser.zero_grad()
        loss(weights).backward()
        optimiser.step()
    return weights.detach()


def test_on_a_vector_soap_is_adam():
    def loss(weights):
        return ((weights - torch.arange(5.0)) ** 4).sum()

    ours, theirs = (torch.ones(5, requires_grad=True) for _ in range(2))
    torch.testing.assert_close(
        descended(Soap([ours], 0.1), ours, loss, 30),
        descended(torch.optim.Adam([theirs], 0.1, (0.9, 0.98)), theirs, loss, 30),
    )


def test_where_inputs_are_correlated_it_needs_fewer_steps_than_adam():
    torch.manual_seed(0)
    inputs = torch.randn(200, 16) * torch.logspace(0, -2, 16) @ torch.randn(16, 16)
    targets = inputs @ torch.randn(16, 8)

    def loss(weights):
        return ((inputs @ weights - targets) ** 2).mean()

    ours, theirs = (torch.zeros(16, 8, requires_grad=True) for _ in range(2))
    soap = loss(descended(Soap([ours], 0.03), ours, loss, 200))
    assert soap < 0.3 * loss(descended(torch.optim.Adam([theirs], 0.03), theirs, loss, 200))
