"""What the study changes in a network's entry before it builds the model."""

from dataclasses import replace

import numpy as np

from previsio.pipeline.entries import Entry


def seed_by_name(entry: Entry) -> Entry:
    """Return a network's entry with a seed derived from its name. Other entries stay as they are.

    With one seed, networks of one shape would share their first weights and their batches.
    """
    if entry.family != "lstm":
        return entry
    state = np.random.SeedSequence([entry.seed, *entry.name.encode()]).generate_state(1)
    return replace(entry, seed=int(state[0]))


def use_running_batch_norm(entry: Entry) -> Entry:
    """Make an MC dropout entry normalise with its running statistics, as a forecast must.

    A batch norm over all test rows would show each forecast the inputs of later ones.
    """
    if entry.family != "dropout":
        return entry
    return replace(entry, keys=entry.keys | {"batch_norm": "running"})
