"""A random forest whose uncertainty is the spread of its trees.

A fitted regression tree with only what predicting needs: a sixth of scikit-learn's size.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from previsio.models.core.regressor import Fit, StoredRegressor, normal_spread
from previsio.models.search_space import Point
from previsio.models.tabular.search import Sharing, grid_search
from previsio.models.tabular.settings import ForestSettings
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel import resumed_map
from previsio.runtime.progress import progress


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


_WEIGHTS, _WEIGHTS_OF_FORMAT_1 = "trees.npz", "forest.skops"


class Forest(StoredRegressor[ForestSettings]):
    schema = ForestSettings
    wants_rows_grouped = True
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        self.inputs = list(inputs.columns)
        forest = RandomForestRegressor(**self.settings.params.given, random_state=self.seed)
        searched = grid_search(forest, self.settings.search, _PRUNING, inputs, y, self.seed)
        grow = partial(_grown, forest.set_params(**searched.params), self._rows(inputs), y)
        grown = resumed_map(grow, range(forest.n_estimators), "trees")
        self._trees = [PackedTree(**arrays) for arrays in grown]
        effort = {"trees": len(grown), "grid_points": searched.points}
        return Fit(effort, searched.best, grid=searched.trials)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        rows, members = self._rows(inputs), np.empty((len(self._trees), len(inputs)))
        for number, tree in enumerate(progress(self._trees, "predicting")):
            members[number] = tree.predict(rows)
        return normal_spread(members)

    def _rows(self, inputs: pd.DataFrame) -> NDArray[np.float32]:
        return np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))

    def _save_weights(self, folder: Path) -> None:
        arrays = {
            f"{number}.{name}": values
            for number, tree in enumerate(self._trees)
            for name, values in tree._asdict().items()
        }
        np.savez(folder / _WEIGHTS, **arrays)

    def _load_weights(self, folder: Path) -> None:
        if (folder / _WEIGHTS_OF_FORMAT_1).exists():
            import skops.io

            old = skops.io.load(folder / _WEIGHTS_OF_FORMAT_1, ["sklearn.tree._tree.Tree"])
            self._trees = [PackedTree.of(tree.tree_) for tree in old.estimators_]
            return
        with np.load(folder / _WEIGHTS) as arrays:
            self._trees = [
                PackedTree(*(arrays[f"{number}.{name}"] for name in PackedTree._fields))
                for number in range(len(arrays) // len(PackedTree._fields))
            ]


def _grown(
    forest: RandomForestRegressor, rows: NDArray[np.float32], y: Floats, number: int
) -> dict[str, Any]:
    """The tree that one fit of the whole forest would have in that place."""
    seeds = np.random.RandomState(forest.random_state)
    seeds.randint(np.iinfo(np.int32).max, size=number)
    (tree,) = clone(forest).set_params(n_estimators=1, random_state=seeds).fit(rows, y).estimators_
    return PackedTree.of(tree.tree_)._asdict()


def _unpruned(params: Point, inputs: int) -> Point:
    """A tree with a limit on its depth, or on the size of a split, is the top of one without."""
    counts = {"sqrt": math.isqrt(inputs), "log2": max(int(math.log2(inputs)), 1)}
    own = params | {"max_features": counts.get(params["max_features"], params["max_features"])}
    # With a limit on its leaves, a tree would spend them elsewhere.
    return own if params["max_leaf_nodes"] else own | {"max_depth": None, "min_samples_split": 2}


def _pruned_forecasts(
    forest: RandomForestRegressor, points: list[Point], rows: Floats
) -> list[Floats]:
    sums, rows = np.zeros((len(points), len(rows))), rows.astype(np.float32)
    for tree in forest.estimators_:
        nodes, paths = tree.tree_, tree.decision_path(rows, check_input=np.isnan(rows).any())
        depths = nodes.compute_node_depths() - 1
        for own, point in zip(sums, points, strict=True):
            splits = (nodes.children_left >= 0) & (depths < (point["max_depth"] or math.inf))
            splits &= nodes.n_node_samples >= point["min_samples_split"]
            # A path lists its nodes from the root down, and ends at the first that is not split.
            last = paths.indices[paths.indptr[:-1] + paths @ splits.astype(int)]
            own += nodes.value[last, 0, 0]
    return list(sums / len(forest.estimators_))


_PRUNING = Sharing(_unpruned, _pruned_forecasts)
