import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.api.run import run_check
from previsio.decisions.journal.folder import JournalFolder

DAYS = pd.date_range("2024-01-01", periods=105)
PLAIN = {"model": "seasonal_profile"}


@pytest.fixture
def table():
    week = np.where(DAYS.day_of_week > 4, 100, 120)[:, None]
    values = week * [1, 3] * np.random.default_rng(0).normal(1, 0.03, (len(DAYS), 2))
    wide = pd.DataFrame(values.round(2), pd.Index(DAYS, name="ds"), ["007", "north"])
    return wide.reset_index().melt("ds", var_name="unique_id", value_name="y")


def until(table, weeks_left):
    return table[table["ds"] <= DAYS[-1 - 7 * weeks_left]]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_keeps_what_was_issued_and_scores_it_beside_the_baseline(table, tmp_path):
    runs = [
        previsio.forecast(until(table, n), 7, journal=tmp_path, totals=True, **PLAIN)
        for n in (2, 1, 0)
    ]
    kept, issued = (
        pd.read_parquet(tmp_path),
        pd.concat([run.forecast for run in runs], ignore_index=True),
    )
    pd.testing.assert_frame_equal(kept[issued.columns], issued, check_dtype=False)
    assert runs[0].journal_scores.empty
    for run, scores in zip(runs, runs[-1].journal_scores.to_dict("records"), strict=False):
        rows = run.forecast.merge(table)
        assert scores["wape"] == pytest.approx(
            100 * (rows["forecast"] - rows["y"]).abs().sum() / rows["y"].sum()
        )
        assert scores["coverage_95"] == pytest.approx(
            100 * rows["y"].between(rows["lo_95"], rows["hi_95"]).mean()
        )
        assert scores["rows"] == 14
    assert len(runs[-1].journal_scores) == 2


def test_a_repeated_run_adds_nothing_even_with_another_model(table, tmp_path):
    for weeks in (1, 0):
        previsio.forecast(until(table, weeks), 7, journal=tmp_path, **PLAIN)
    before = contents(tmp_path)
    previsio.forecast(table, 7, journal=tmp_path, model="last_value", level=50)
    assert contents(tmp_path) == before


def test_a_revision_is_rescored_and_no_forecast_changes(table, tmp_path):
    for weeks in (7, 6, 1, 0):
        first = previsio.forecast(until(table, weeks), 7, journal=tmp_path, level=90, **PLAIN)
    before = pd.read_parquet(tmp_path)
    revised = table.assign(y=table["y"].mask(table["ds"] == DAYS[-45], table["y"] * 1.5))
    second = previsio.forecast(revised, 7, journal=tmp_path, level=90, **PLAIN)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), before)
    changed = second.journal_scores["wape"] != first.journal_scores["wape"]
    assert changed.tolist() == [True, False, False]


def test_a_table_that_drops_its_old_rows_keeps_their_scores(table, tmp_path):
    for weeks in (9, 8):
        first = previsio.forecast(until(table, weeks), 7, journal=tmp_path, **PLAIN)
    later = previsio.forecast(table[table["ds"] >= DAYS[-59]], 7, journal=tmp_path, **PLAIN)
    assert later.journal_scores["wape"].iloc[0] == first.journal_scores["wape"].item()


def test_a_series_that_leaves_the_table_changes_no_score(table, tmp_path):
    for weeks in (2, 1):
        first = previsio.forecast(until(table, weeks), 7, journal=tmp_path, **PLAIN)
    later = previsio.forecast(table.query("unique_id == 'north'"), 7, journal=tmp_path, **PLAIN)
    assert later.journal_scores["mae"].iloc[0] == first.journal_scores["mae"].item()


def test_it_reads_no_more_forecasts_as_it_ages(table, tmp_path, monkeypatch):
    reads, forecast = [], JournalFolder.read_forecast
    monkeypatch.setattr(
        JournalFolder, "read_forecast", lambda *own: reads.append(1) or forecast(*own)
    )
    counts = []
    for weeks in range(6, -1, -1):
        reads.clear()
        previsio.forecast(until(table, weeks), 7, journal=tmp_path, **PLAIN)
        counts.append(len(reads))
    assert counts[-1] == counts[-2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.assign(y=rows["y"] * 1000), "quite other values"),
        (lambda rows: rows.assign(unique_id="x" + rows["unique_id"]), "none of its series"),
        (lambda rows: rows[rows["ds"].dt.day_of_week == 0], "its step is 'D'"),
    ],
)
def test_a_journal_of_other_data_is_refused(table, tmp_path, change, words):
    previsio.forecast(until(table, 1), 7, journal=tmp_path, **PLAIN)
    before = contents(tmp_path)
    with pytest.raises(previsio.PrevisioError, match=f"journal of other data: .*{words}"):
        previsio.forecast(change(table), 7, journal=tmp_path, **PLAIN)
    assert contents(tmp_path) == before


def test_a_folder_of_other_files_is_refused(table, tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(previsio.PrevisioError, match="something other than a journal"):
        previsio.forecast(table, 7, journal=tmp_path, **PLAIN)


def test_older_data_is_named_and_left_out(table, tmp_path):
    previsio.forecast(table, 7, journal=tmp_path, **PLAIN)
    before = contents(tmp_path)
    result = previsio.forecast(until(table, 2), 7, journal=tmp_path, **PLAIN)
    assert "older_data" in [alert["kind"] for alert in result.alerts]
    assert contents(tmp_path) == before


@pytest.mark.parametrize("writes", range(5))
def test_a_full_disk_at_any_write_loses_nothing(table, tmp_path, monkeypatch, writes):
    def issue():
        return previsio.forecast(until(table, 1), 7, journal=tmp_path, **PLAIN).forecast

    left, sync = iter(range(writes + 1)), os.fsync

    def fills_up(file):
        if next(left, None) == writes:
            raise OSError(28, "No space left on device")
        sync(file)

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(previsio.PrevisioError, match="Free some disk space"):
        issue()
    rows = issue().merge(table)
    scores = run_check(table, tmp_path, {}, None).review.scores
    assert scores["mae"].item() == pytest.approx((rows["forecast"] - rows["y"]).abs().mean())


def test_two_runs_at_once_issue_one_forecast(table, tmp_path):
    table.to_csv(tmp_path / "use.csv", index=False)
    command = "from previsio.cli.main import main; main()"
    words = ["forecast", "use.csv", "--horizon", "7", "--journal", "journal", "--quiet", "--model"]
    runs = [
        subprocess.Popen([sys.executable, "-c", command, *words, model], cwd=tmp_path)
        for model in ("last_value", "drift")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    kept = pd.read_parquet(tmp_path / "journal")
    assert (len(kept), kept["model"].nunique()) == (14, 1)


def test_hours_across_a_clock_change_are_scored(tmp_path):
    hours = pd.date_range("2024-10-01", "2024-10-27 23:00", freq="h", tz="Europe/Madrid")
    table = pd.DataFrame({"ds": hours, "y": 10.0 + hours.hour})
    for rows in (table[:-25], table):
        result = previsio.forecast(rows, 25, journal=tmp_path, model="seasonal_naive_day")
    assert result.journal_scores[["rows", "wape"]].to_numpy().tolist() == [[25, 0]]


def hourly(first, last, spelling):
    hours = pd.date_range(first, f"{last} 23:00", freq="h", tz="Europe/Madrid")
    written = {"local": hours.tz_localize(None), "offsets": hours.map(pd.Timestamp.isoformat)}
    return pd.DataFrame({"ds": written[spelling], "y": 10.0 + hours.hour % 5 + hours.day_of_week})


@pytest.mark.parametrize(
    ("spelling", "change", "counts", "is_rolling"),
    [
        ("local", "2024-03-31", 167, True),
        ("local", "2024-10-27", 168, False),
        ("offsets", "2024-03-31", 167, False),
        ("offsets", "2024-10-27", 168, True),
    ],
)
def test_weeks_around_a_clock_change_are_scored_in_one_kind_of_time(
    tmp_path, spelling, change, counts, is_rolling
):
    ends = pd.Timestamp(change) + pd.to_timedelta([-7, 0, 7, 14], unit="D")
    for end in ends:
        first = (end if is_rolling else ends[0]) - pd.Timedelta(days=12)
        export = hourly(first, end.date(), spelling)
        result = previsio.forecast(export, "7d", journal=tmp_path, model="seasonal_naive")
        assert (result.forecast["ds"].dt.tz is None) == (spelling == "local")
    scores = result.journal_scores
    assert scores["rows"].tolist() == scores["issued_rows"].tolist()
    assert scores["rows"].tolist() == [counts if spelling == "local" else 168, 168, 168]
    assert scores["wape"].iloc[-1] == 0
    assert len({str(pd.read_parquet(file)["ds"].dtype) for file in tmp_path.glob("2*")}) == 1


def test_both_passes_of_a_repeated_hour_are_scored_against_their_own_values(tmp_path):
    table = hourly("2024-03-20", "2024-10-27", "local")
    table.loc[table["ds"].duplicated(), "y"] += 50
    for rows in (table[:-25], table):
        result = previsio.forecast(rows, 25, journal=tmp_path, model="seasonal_naive")
    assert result.journal_scores[["rows", "mae"]].to_numpy().tolist() == [[25, 50 / 25]]


def test_partial_exports_add_up_to_the_scores_of_the_whole(table, tmp_path):
    for folder in ("whole", "parts"):
        previsio.forecast(until(table, 1), 7, journal=tmp_path / folder, **PLAIN)
    whole = previsio.forecast(table, 7, journal=tmp_path / "whole", **PLAIN).journal_scores
    is_north = table["unique_id"] == "north"
    for part in (table["ds"] <= DAYS[-5], is_north, ~is_north & (table["ds"] >= DAYS[-4])):
        result = previsio.forecast(table[part], 7, journal=tmp_path / "parts", **PLAIN)
    pd.testing.assert_frame_equal(result.journal_scores[:1], whole)


def test_a_date_mistyped_by_a_month_is_refused(table, tmp_path):
    stray = table.tail(1).assign(ds=DAYS[-1] + pd.DateOffset(months=1))
    with pytest.raises(previsio.PrevisioError, match=r"2024-05-14.* far from all others"):
        previsio.forecast(pd.concat([table, stray]), 7, journal=tmp_path, **PLAIN)
    assert not contents(tmp_path)


def test_the_journal_goes_on_after_a_date_mistyped_by_days(table, tmp_path):
    stray = table.tail(1).assign(ds=DAYS[-1] + pd.Timedelta(days=3))
    previsio.forecast(pd.concat([until(table, 2), stray]), 7, journal=tmp_path, **PLAIN)
    for weeks in (1, 0):
        result = previsio.forecast(until(table, weeks), 7, journal=tmp_path, **PLAIN)
        assert "older_data" not in [alert["kind"] for alert in result.alerts]
    assert result.journal_scores[["origin", "rows"]].to_numpy().tolist() == [[DAYS[-7], 14]]


def test_a_short_export_is_read_as_the_first_was(tmp_path):
    def run(days):
        lines = [
            f"{day:%d/%m/%Y};{1 + day.day_of_week},{250 if day.day < 20 else 25}" for day in days
        ]
        (tmp_path / "use.csv").write_text("\n".join(["date;kwh", *lines]))
        return previsio.forecast(tmp_path / "use.csv", 7, journal=tmp_path / "j", **PLAIN)

    run(pd.date_range("2024-02-01", "2024-03-31"))
    scores = run(pd.date_range("2024-04-01", periods=3)).journal_scores
    assert scores[["rows", "mae"]].to_numpy().tolist() == [[3, 0]]


def test_each_building_s_own_file_adds_to_the_week_s_forecast(table, tmp_path):
    for weeks in (1, 0):
        for name in ("007", "north"):
            rows = until(table, weeks).query("unique_id == @name")
            if weeks and name == "007":
                previsio.forecast(until(table, 2), 7, journal=tmp_path, **PLAIN)
            last = previsio.forecast(rows, 7, journal=tmp_path, **PLAIN)
    assert pd.read_parquet(tmp_path).groupby(["origin", "unique_id"]).size().tolist() == [7] * 6
    assert last.journal_scores["rows"].tolist() == [14, 14]


def test_a_table_in_utc_is_not_scored_on_a_journal_s_local_times(tmp_path):
    times = pd.date_range("2024-05-01", periods=21 * 24, freq="h", tz="Europe/Madrid")
    rows = pd.DataFrame({"ds": times, "y": np.random.default_rng(0).normal(50, 5, len(times))})
    local = rows.assign(ds=times.tz_localize(None))[:-24]
    issued = previsio.forecast(local, 24, journal=tmp_path, **PLAIN).forecast
    in_utc = rows.assign(ds=times.tz_convert("UTC"))
    with pytest.raises(previsio.PrevisioError, match="in UTC"):
        previsio.forecast(in_utc, 24, journal=tmp_path, **PLAIN)
    scores = previsio.forecast(in_utc, 24, journal=tmp_path, tz="Europe/Madrid", **PLAIN)
    errors = issued["forecast"].to_numpy() - rows["y"][-24:]
    assert scores.journal_scores["mae"].item() == pytest.approx(errors.abs().mean())
