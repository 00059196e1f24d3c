import pytest
import torch

from previsio.models.neural.settings import Training
from previsio.models.neural.training import (
    Examples,
    apply_in_batches,
    choose_epoch,
    make_repeatable,
    train,
)


def batches_read(**keys):
    network, read = torch.nn.Linear(1, 1), []
    network.register_forward_pre_hook(
        lambda layer, batch: read.append(batch[0].ravel().tolist()) if layer.training else None
    )
    examples = Examples(*[torch.arange(10.0)[:, None]] * 2, torch.arange(10))
    train(network, examples, examples, Training(epochs=2, batch_size=4, learning_rate=0.1, **keys))
    return read


def test_without_shuffling_every_epoch_reads_all_examples_in_order():
    assert batches_read(shuffle=False) == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9]] * 2
    torch.manual_seed(0)
    first, _, again, _ = batches_read()
    assert [0, 1, 2, 3] != first != again


def test_a_sample_of_the_batches_stays_in_order_and_reaches_them_all():
    torch.manual_seed(0)
    samples = [batches_read(shuffle=False, batches=2)[:2] for _ in range(12)]
    assert {(first[0], second[0]) for first, second in samples} == {(0, 4), (0, 8), (4, 8)}


@pytest.mark.parametrize(("keep", "epoch"), [("best", 1), ("last", 4)])
def test_training_stops_early_and_keeps_the_weights_that_it_is_asked_to(keep, epoch):
    torch.manual_seed(0)
    network, inputs = torch.nn.Linear(1, 1), torch.randn(64, 1)
    settings = Training(epochs=50, batch_size=16, learning_rate=0.05, patience=3, keep=keep)
    # Every step towards the training targets is a step away from the validation ones.
    fitted, held = (Examples(inputs, slope * inputs, torch.arange(64)) for slope in (5, -5))
    losses = train(network, fitted, held, settings)["validation_loss"]
    assert len(losses) == 4
    assert ((network(inputs) + 5 * inputs) ** 2).mean().item() == pytest.approx(losses[epoch - 1])


def test_last_weights_that_diverged_give_way_to_the_best():
    settings = Training(epochs=9, batch_size=2, learning_rate=0.1, keep="last")
    assert choose_epoch([3, 1, 2, float("nan")], settings) == 2


def test_torch_keeps_to_one_thread_so_that_only_xgboost_has_several():
    for start in (lambda: make_repeatable(0), lambda: apply_in_batches(torch.abs, torch.ones(3))):
        torch.set_num_threads(2)
        start()
        assert torch.get_num_threads() == 1
