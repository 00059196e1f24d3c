import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from previsio.pipeline.layout import Layout, verify_raw, write_provenance
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    read_json,
    read_parquet,
    replace_atomically,
    write_json,
    write_text,
)
from previsio.workspaces.demo import create_demo_workspace


def test_a_failed_write_keeps_the_old_folder(tmp_path):
    write_json({"kept": True}, tmp_path / "model/a.json", 1)

    def fail_halfway():
        with replace_atomically(tmp_path / "model") as draft:
            write_json({"kept": False}, draft / "a.json", 1)
            raise OSError("full")

    with pytest.raises(OSError, match="full"):
        fail_halfway()
    assert read_json(tmp_path / "model/a.json", 1) == {"kept": True}
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_newer_format_is_refused(tmp_path):
    write_json({}, tmp_path / "a.json", 2)
    with pytest.raises(PrevisioError, match=r"a\.json has format 2"):
        read_json(tmp_path / "a.json", 1)


def test_missing_and_damaged_outputs_are_named(tmp_path):
    with pytest.raises(PrevisioError, match=r"a\.parquet is missing"):
        read_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.parquet").write_text("not parquet")
    with pytest.raises(PrevisioError, match=r"a\.parquet is damaged"):
        read_parquet(tmp_path / "a.parquet")


def test_the_demo_never_replaces_a_folder_it_did_not_make(project, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(PrevisioError, match="holds other files"):
        create_demo_workspace(project, tmp_path, {})
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_raw_file_that_changed_after_its_fetch_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layout = Layout("study")
    write_text("1,2", layout.raw / "a.csv")
    write_provenance(layout.raw, "snapshot", {layout.raw / "a.csv": "credit"})
    verify_raw(layout)
    write_text("1,3", layout.raw / "a.csv")
    with pytest.raises(PrevisioError, match=r"a\.csv is damaged"):
        verify_raw(layout)


def test_a_folder_survives_an_interrupt_between_its_two_moves(tmp_path, monkeypatch):
    write_text("old", tmp_path / "model/a.txt")
    move = Path.replace

    def interrupted(self, target):
        if self.is_dir() and self.suffix == ".partial":
            raise KeyboardInterrupt
        return move(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), replace_atomically(tmp_path / "model") as draft:
        write_text("new", draft / "a.txt")
    assert [path.read_text() for path in tmp_path.glob("*/*")] == ["old"]
    assert (tmp_path / "model").is_dir()


def test_a_new_file_is_put_in_place_by_a_single_rename(tmp_path, monkeypatch):
    renamed, move = [], Path.replace

    def record(self, target):
        renamed.append(self.suffix)
        return move(self, target)

    monkeypatch.setattr(Path, "replace", record)
    write_text("new", tmp_path / "a.txt")
    assert renamed == [".partial"]


def test_only_a_dead_process_loses_its_draft(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        while psutil.Process(ended.pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        drafts = [tmp_path / f".a.txt.{pid}.partial" for pid in (ended.pid, os.getppid())]
        for draft in drafts:
            draft.touch()
        write_text("new", tmp_path / "a.txt")
    assert [draft.exists() for draft in drafts] == [False, True]


WORKBOOKS_ON_A_FULL_DISK = """
import gc, pathlib, resource, sys
import pandas as pd
from previsio.runtime.errors import PrevisioError
from previsio.runtime.workbook import write_workbook
sys.dont_write_bytecode = True  # The limit would cut short the libraries' cached bytecode.
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
# The limit is met by the archive, by the end of the sheet, and by its rows.
for rows in (1, 100, 5000):
    try:
        write_workbook({"a": pd.DataFrame({"forecast": range(rows)})}, pathlib.Path("out.xlsx"))
    except PrevisioError as error:
        print(error)
    gc.collect()
"""


def test_a_full_disk_gives_only_the_message_for_a_workbook(tmp_path, run):
    lines = run(tmp_path, "python", "-c", WORKBOOKS_ON_A_FULL_DISK).splitlines()
    assert [line.partition(":")[0] for line in lines] == ["out.xlsx cannot be written"] * 3
    assert not list(tmp_path.iterdir())
