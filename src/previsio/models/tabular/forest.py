"""A random forest whose uncertainty is the spread of its trees.

scikit-learn grows the trees. They are kept as `PackedTree`s, at a sixth of the size.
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

from previsio.models.core.regressor import Fit, StoredRegressor, summarise_as_normal
from previsio.models.search_space import Point
from previsio.models.tabular.search import FitSharing, search_grid
from previsio.models.tabular.settings import ForestSettings
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import require_extra
from previsio.runtime.parallel import map_with_checkpoints
from previsio.runtime.progress import show_progress

_WEIGHTS_FILE = "trees.npz"
_FORMAT_1_FILE = "forest.skops"


class Forest(StoredRegressor[ForestSettings]):
    """A random forest (Breiman, 2001), with normal intervals from the deviation of its trees."""

    schema = ForestSettings
    wants_rows_grouped = True
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Fit a random forest of `y` on `inputs`, after any grid search, with trees in parallel.

        Return a report: the numbers of trees and grid points, the best point, and the grid's
        trials.
        """
        self.inputs = list(inputs.columns)
        forest = RandomForestRegressor(**self.settings.params.given, random_state=self.seed)
        sharing = FitSharing(_remove_pruning, _predict_with_pruned_trees)
        search = search_grid(forest, self.settings.search, sharing, inputs, y, self.seed)
        grow = partial(
            _grow_tree, forest.set_params(**search.params), self._convert_to_array(inputs), y
        )
        grown = map_with_checkpoints(grow, range(forest.n_estimators), "trees")
        self._trees = [PackedTree(**arrays) for arrays in grown]
        effort = {"trees": len(grown), "grid_points": search.point_count}
        return Fit(effort, search.best, grid=search.trials)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the trees' mean `forecast`, `sd` and normal interval bounds for each row."""
        rows = self._convert_to_array(inputs)
        members = np.empty((len(self._trees), len(inputs)))
        for number, tree in enumerate(show_progress(self._trees, "predicting")):
            members[number] = tree.predict(rows)
        return summarise_as_normal(members)

    def _convert_to_array(self, inputs: pd.DataFrame) -> NDArray[np.float32]:
        """Return the columns of the fit as a C-contiguous float32 array of rows x inputs."""
        return np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))

    def _save_weights(self, folder: Path) -> None:
        arrays = {
            f"{number}.{name}": values
            for number, tree in enumerate(self._trees)
            for name, values in tree._asdict().items()
        }
        np.savez(folder / _WEIGHTS_FILE, **arrays)

    def _load_weights(self, folder: Path) -> None:
        """Read the packed trees, or pack those of format 1, which held scikit-learn's forest."""
        if (folder / _FORMAT_1_FILE).exists():
            require_extra("pipeline", "A forest that was saved in the skops format", "skops")
            import skops.io

            forest = skops.io.load(folder / _FORMAT_1_FILE, ["sklearn.tree._tree.Tree"])
            self._trees = [PackedTree.pack(tree.tree_) for tree in forest.estimators_]
            return
        with np.load(folder / _WEIGHTS_FILE) as arrays:
            self._trees = [
                PackedTree(*(arrays[f"{number}.{name}"] for name in PackedTree._fields))
                for number in range(len(arrays) // len(PackedTree._fields))
            ]


class PackedTree(NamedTuple):
    """A fitted regression tree, with only the arrays that predicting needs.

    A node is the number of a split, or the bitwise complement of the number of a leaf.
    """

    #: For each split: the input that it reads, and the largest value that goes left.
    input: NDArray[np.unsignedinteger[Any]]
    threshold: NDArray[np.float32]
    missing_goes_right: Flags
    #: Splits x (left, right).
    children: NDArray[np.int32]
    #: For each leaf.
    value: Floats

    @classmethod
    def pack(cls, tree: Any) -> Self:
        """Convert a scikit-learn estimator's `tree_` into compact arrays that predict alike.

        They are each split's input, threshold, side for NaN and two children, and each leaf's
        value. A child is a split's number, or the bitwise complement of a leaf's.
        """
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
        """Return the leaf value that each of `rows` (rows x inputs, C-contiguous) reaches.

        All rows descend together, a level at a time. A node is a split's number or, if negative,
        the bitwise complement of a leaf's. For speed, `rows` and `children`, which is splits x
        (left, right), are read by flat index.
        """
        root = 0 if len(self.input) else ~0  # A tree without splits is one leaf.
        reached = np.full(len(rows), root)
        unfinished = np.flatnonzero(reached >= 0)
        while len(unfinished):
            split = reached[unfinished]
            values = rows.take(unfinished * rows.shape[1] + self.input.take(split))
            goes_right = values > self.threshold.take(split)
            is_missing = np.isnan(values)
            if is_missing.any():
                goes_right |= is_missing & self.missing_goes_right[split]
            child = self.children.take(2 * split + goes_right)
            reached[unfinished] = child
            unfinished = unfinished[child >= 0]
        return self.value[~reached]


def _grow_tree(
    forest: RandomForestRegressor, rows: NDArray[np.float32], y: Floats, number: int
) -> dict[str, Any]:
    """Grow the tree `number` exactly as a fit of the whole forest would, and return its arrays.

    `rows` is rows x inputs, and `y` their targets. The result is a `PackedTree`'s fields by name.
    """
    seeds = np.random.RandomState(forest.random_state)
    seeds.randint(np.iinfo(np.int32).max, size=number)  # Skip the earlier trees' seeds.
    (tree,) = clone(forest).set_params(n_estimators=1, random_state=seeds).fit(rows, y).estimators_
    return PackedTree.pack(tree.tree_)._asdict()


def _remove_pruning(params: Point, input_count: int) -> Point:
    """Return a forest's hyperparameters `params` without their limits on depth and split size.

    A tree with such limits is the top of one without, so a grid's points that differ only in them
    can share one fit. With `max_leaf_nodes` the limits stay. A `max_features` of "sqrt" or "log2"
    becomes a number, for `input_count` inputs.
    """
    feature_counts = {"sqrt": math.isqrt(input_count), "log2": max(int(math.log2(input_count)), 1)}
    max_features = params["max_features"]
    params = params | {"max_features": feature_counts.get(max_features, max_features)}
    if params["max_leaf_nodes"]:  # Such a tree would spend its leaves elsewhere.
        return params
    return params | {"max_depth": None, "min_samples_split": 2}


def _predict_with_pruned_trees(
    forest: RandomForestRegressor, points: list[Point], rows: Floats
) -> list[Floats]:
    """Predict `rows` for each point, with the trees cut at its `max_depth` and split size.

    A point is one combination of a grid's hyperparameters. `rows` is rows x inputs. Each result is
    the mean over the trees, with a value for each row.
    """
    rows = rows.astype(np.float32)
    sums = np.zeros((len(points), len(rows)))
    for tree in forest.estimators_:
        nodes = tree.tree_
        paths = tree.decision_path(rows, check_input=np.isnan(rows).any())
        depths = nodes.compute_node_depths() - 1
        for point_sums, point in zip(sums, points, strict=True):
            is_split = (nodes.children_left >= 0) & (depths < (point["max_depth"] or math.inf))
            is_split &= nodes.n_node_samples >= point["min_samples_split"]
            # A path lists its nodes from the root down, and ends at the first that is not split.
            leaves = paths.indices[paths.indptr[:-1] + paths @ is_split.astype(int)]
            point_sums += nodes.value[leaves, 0, 0]
    return list(sums / len(forest.estimators_))
