"""A fitted regression tree with only what predicting needs: a sixth of scikit-learn's size."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from previsio.runtime.arrays import Flags, Floats


class PackedTree(NamedTuple):
    """A node is the number of a split, or the bitwise complement of the number of a leaf."""

    #: For each split: the input that it reads, and the largest value that goes left.
    input: NDArray[np.unsignedinteger[Any]]
    threshold: NDArray[np.float32]
    missing_goes_right: Flags
    #: Splits x (left, right).
    children: NDArray[np.int32]
    #: For each leaf.
    value: Floats

    @classmethod
    def of(cls, tree: Any) -> Self:
        """`tree` is an estimator's `tree_`."""
        is_split = tree.children_left >= 0
        nodes = np.where(is_split, is_split.cumsum() - 1, -(~is_split).cumsum()).astype(np.int32)
        exact = tree.threshold[is_split]
        # Inputs have single precision, so a threshold that is rounded down splits them alike.
        nearest = exact.astype(np.float32)
        return cls(
            tree.feature[is_split].astype(np.min_scalar_type(tree.n_features)),
            np.where(nearest > exact, np.nextafter(nearest, np.float32(-np.inf)), nearest),
            tree.missing_go_to_left[is_split] == 0,
            nodes[np.column_stack([tree.children_left, tree.children_right])[is_split]],
            tree.value[~is_split, 0, 0],
        )

    def predict(self, rows: NDArray[np.float32]) -> Floats:
        """`rows` is C-contiguous."""
        reached = np.full(len(rows), 0 if len(self.input) else ~0)
        moving = np.flatnonzero(reached >= 0)
        while len(moving):
            split = reached[moving]
            values = rows.take(moving * rows.shape[1] + self.input.take(split))
            goes_right = values > self.threshold.take(split)
            if (is_missing := np.isnan(values)).any():
                goes_right |= is_missing & self.missing_goes_right[split]
            reached[moving] = child = self.children.take(2 * split + goes_right)
            moving = moving[child >= 0]
        return self.value[~reached]
