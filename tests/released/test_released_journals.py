"""A journal in which release 0.3.0 mixed local times with UTC is repaired."""

import tarfile

import pandas as pd
import pytest

import previsio
from previsio.decisions.journal.folder import JournalFolder


@pytest.fixture
def folder(project, tmp_path):
    with tarfile.open(project / "tests/released/0.3.0.tar.xz") as archive:
        members = [member for member in archive if "journals/mixed_times" in member.name]
        archive.extractall(tmp_path, members, filter="data")
    return tmp_path / "journals/mixed_times"


@pytest.mark.parametrize("stopped_once", [False, True])
def test_it_keeps_every_forecast_in_local_time_and_scores_each(folder, stopped_once, monkeypatch):
    def run():
        return previsio.forecast(folder / "next.csv", "7d", model="last_value", journal=journal)

    journal = folder / "journal"
    forecasts = [pd.read_parquet(path) for path in sorted(journal.glob("2*"))]
    assert [rows["ds"].dt.tz is None for rows in forecasts] == [True, False, False]
    if stopped_once:
        with monkeypatch.context() as patch:
            patch.setattr(JournalFolder, "remove", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                run()
    scores = run().journal_scores

    times = ("ds", "origin")
    local = [rows.assign(**{n: rows[n].dt.tz_localize(None) for n in times}) for rows in forecasts]
    issued, kept = pd.concat(local, ignore_index=True), pd.read_parquet(journal)
    pd.testing.assert_frame_equal(kept[: len(issued)], issued)
    assert kept["origin"].nunique() == 4
    assert JournalFolder(journal).read_format() == 3
    assert scores["origin"].tolist() == [rows["origin"][0] for rows in local]
    assert (scores["rows"] == scores["issued_rows"]).all()
