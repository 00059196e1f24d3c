"""The one parallel map."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed

from previsio.progress import progress

T = TypeVar("T")
R = TypeVar("R")


def parallel_map(function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
    """Apply `function` on every core, keeping the order. Each call should use one thread.

    Threads are enough: XGBoost and scikit-learn's trees release the interpreter lock, and the
    data is shared instead of copied.
    """
    pool = Parallel(n_jobs=-1, prefer="threads", return_as="generator")
    return list(progress(pool(delayed(function)(item) for item in items), label, len(items)))
