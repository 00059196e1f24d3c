"""Progress bars: lively on a terminal, sparse in a log."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    interval = 0.2 if sys.stderr.isatty() else 15.0
    return tqdm(items, desc=label, total=total, mininterval=interval, maxinterval=60, delay=1)
