"""Progress bars: lively on a terminal, sparse in a log, and none within a parallel task."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

from previsio.runtime.cores import in_task
from previsio.runtime.errors import printable

T = TypeVar("T")


def progress(items: Iterable[T], label: str) -> "tqdm[T]":
    interval = 0.2 if sys.stderr.isatty() else 15.0
    return tqdm(items, label, mininterval=interval, maxinterval=60, delay=1, disable=in_task())


def inform(message: str) -> None:
    """Say what long work is doing, apart from the results that it prints."""
    print(printable(message), file=sys.stderr, flush=True)
