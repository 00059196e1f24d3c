"""The `dvc repro` or `dvc exp run` that started this stage."""

import os
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class DvcRun:
    #: Its command line.
    words: list[str]
    #: As `time.time` gives it.
    started: float
    pid: int


def is_run_by_dvc() -> bool:
    return "DVC_STAGE" in os.environ


def running_dvc() -> DvcRun | None:
    for parent in psutil.Process().parents():
        with suppress(psutil.Error):
            if {"repro", "exp"} & set(words := parent.cmdline()):
                return DvcRun(words, parent.create_time(), parent.pid)
    return None
