"""What a saved model and a journal hold only grows. All data is generated."""

import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import previsio
from previsio import Predictor, PrevisioError
from previsio.cli.main import main

DAYS, FITTED = pd.date_range("2024-01-01", periods=60), 30
TRUTH = pd.DataFrame(
    np.random.default_rng(0).normal(200, 10, (len(DAYS), 2)).round(1), DAYS, ["a", "b"]
)
PLAIN = {"model": "seasonal_naive"}
pytestmark = pytest.mark.filterwarnings("ignore:A refit is due", "ignore:WARNING")


def export(first=0, stop=FITTED, series="ab"):
    rows = TRUTH[first:stop][[*series]].rename_axis("ds").reset_index()
    return rows.melt("ds", var_name="unique_id", value_name="y")


def values_in(table):
    return set(table.dropna(subset="y")[["unique_id", "ds", "y"]].itertuples(index=False))


def stored_values(model):
    return values_in(pd.read_parquet(model / "data/series.parquet"))


class KilledError(BaseException):
    pass


@contextmanager
def killed_at_rename(number, folder):
    """Leave `folder` as it was at that rename, as if nothing had run after it."""
    rename, left = Path.replace, iter(range(number + 1))
    with TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        snapshot = Path(scratch, "disk")

        def renames(path, target):
            if next(left, None) == number:
                shutil.copytree(folder, snapshot)
                raise KilledError
            return rename(path, target)

        patch.setattr(Path, "replace", renames)
        with suppress(KilledError):
            yield
        if snapshot.exists():
            shutil.rmtree(folder)
            shutil.copytree(snapshot, folder)


STEPS = st.tuples(
    st.sampled_from(["command", "update", "fit"]),
    st.sampled_from(["ab", "a", "b"]),
    st.integers(0, 25),
    st.integers(FITTED, 44),
    st.none() | st.integers(0, 20),
)


@settings(max_examples=12)
@given(st.lists(STEPS, min_size=2, max_size=4))
def test_no_sequence_of_runs_and_kills_loses_a_value_or_a_score(steps):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "work")
        model, journal = folder / "model", folder / "journal"
        previsio.forecast(export(), 3, save=model, journal=journal, **PLAIN)
        kept, issued, scored = values_in(export()), pd.read_parquet(journal), 0
        for action, series, first, stop, kill in steps:
            table, is_done = export(first, stop, series), False
            # An export that ends before a new fit did is refused.
            with killed_at_rename(10**6 if kill is None else kill, folder), suppress(PrevisioError):
                if action == "command":
                    previsio.forecast(table, load=model, save=model, journal=journal)
                elif action == "update":
                    Predictor.load(model).update(table).save(model)
                else:
                    Predictor(3, **PLAIN).fit(pd.concat([export(first), table])).save(model)
                is_done = True
            assert np.isfinite(Predictor.load(model).predict().forecast["forecast"]).all()
            now = stored_values(model)
            assert not is_done or values_in(table) <= now
            if (model / "earlier_values.parquet").exists():
                now |= values_in(pd.read_parquet(model / "earlier_values.parquet"))
            assert kept <= now <= values_in(export(0, len(DAYS)))
            assert len(issued.merge(pd.read_parquet(journal))) == len(issued)
            assert scored <= pd.read_parquet(journal / "_scores.parquet")["rows"].sum()
            kept, issued = now, pd.read_parquet(journal)
            scored = pd.read_parquet(journal / "_scores.parquet")["rows"].sum()


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    previsio.forecast(export(), 3, save="model", max=150, level=90, quantile=10, **PLAIN)
    return Path("model")


def test_a_partial_export_is_forecast_alone_and_erases_nothing(model):
    result = previsio.forecast(export(25, 40, "a"), 2, load=model, save=model)
    assert result.forecast[["unique_id", "ds"]].to_numpy().tolist() == [
        ["a", d] for d in DAYS[40:42]
    ]
    assert stored_values(model) == values_in(export()) | values_in(export(0, 40, "a"))
    assert len(Predictor.load(model).predict().forecast) == 2 * 3


def test_an_older_export_fills_gaps_and_undoes_no_correction(model):
    newer = export(30, 45).query("ds != @DAYS[33]")
    previsio.forecast(newer, load=model, save=model)
    provisional = export(0, 36).eval("y = y + (ds == @DAYS[35])")
    result = previsio.forecast(provisional, load=model, save=model)
    assert stored_values(model) == values_in(export(0, 45))
    assert any("ends before the model's own data" in note for note in result.notes)


@pytest.mark.parametrize("by_command", [True, False])
def test_an_export_cut_within_a_day_erases_none_of_its_receipts(by_command, tmp_path):
    receipts = pd.DataFrame({"date": DAYS.repeat(3), "sales": np.arange(180) % 7 + 1.5})
    folder = tmp_path / "model"
    predictor = Predictor(3, aggregate="sum", freq="D", **PLAIN).fit(receipts[:90])
    predictor.update(receipts).save(folder)
    before = stored_values(folder)
    if by_command:
        previsio.forecast(receipts[31:152], load=folder, save=folder)
    else:
        predictor.update(receipts[31:152]).save(folder)
    assert stored_values(folder) == before


def test_the_command_and_load_keep_the_same_options(model):
    export(0, 40).to_csv("use.csv", index=False)
    main(["forecast", "use.csv", "--load", "model", "--out", "kept.parquet"])
    by_command = pd.read_parquet("kept.parquet")
    pd.testing.assert_frame_equal(by_command, Predictor.load(model).predict("use.csv").forecast)
    assert list(by_command.columns[2:]) == ["forecast", "lo_90", "hi_90", "q_10"]
    assert (by_command["forecast"] == 150).all()
    changed = previsio.forecast("use.csv", load=model, max=0, level=[80, 95]).forecast
    assert (changed["hi_95"] == 0).all()


def test_a_kill_between_the_two_renames_leaves_the_newer_model(model, tmp_path):
    Predictor.load(model).update(export(0, 40)).save("newer")
    model.rename(".model.1.old")
    Path("newer").rename(".model.1.partial")
    assert Predictor.load(model).predict().forecast["ds"].min() == DAYS[40]
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize(
    "outputs",
    [
        {"load": "model", "out": "model/log/x.parquet"},
        {"horizon": 3, "drivers": "model/data/series.parquet"},
        {"horizon": 3, "journal": "model/log/journal"},
        {"horizon": 3, "save": "model/data/inner"},
        {"horizon": 3, "out": "journal/2024.parquet"},
    ],
    ids=str,
)
def test_nothing_is_written_among_the_files_of_a_model_or_a_journal(model, outputs):
    previsio.forecast(export(), load=model, journal="journal")
    with pytest.raises(PrevisioError, match=r"within the saved model|a folder of its own"):
        previsio.forecast(export(), **outputs)


def test_a_model_that_knows_its_series_by_their_order_refuses_others():
    predictor = Predictor(3, model="xgboost").fit(export())
    with pytest.raises(PrevisioError, match=r"only the series of its fit.*differs in: b"):
        predictor.predict(export(0, 40, "a"))


def test_a_mistyped_day_does_not_make_the_corrected_export_look_old(model):
    typo = pd.DataFrame({"ds": [DAYS[50]], "unique_id": "a", "y": 200.0})
    previsio.forecast(pd.concat([export(20, 40), typo]), load=model, save=model)
    corrected = export(20, 41).replace({"y": {TRUTH["a"].iloc[39]: 250.0}})
    previsio.forecast(corrected, load=model, save=model)
    assert values_in(corrected) <= stored_values(model)


def test_an_older_export_is_not_said_to_have_blank_rows(model):
    previsio.forecast(export(20, 50), load=model, save=model)
    alerts = previsio.forecast(export(20, 40), load=model, save=model).alerts
    assert not [alert for alert in alerts if "blank" in str(alert)]


def test_late_readings_beside_a_filled_covariate_are_no_known_future():
    table = export(stop=None, series="a").assign(temperature=np.sin(np.arange(len(DAYS))))
    late = table.assign(y=table["y"].where(table["ds"] < DAYS[-1]))
    forecasts = [previsio.forecast(rows, 7, **PLAIN).forecast for rows in (late, table[:-1])]
    pd.testing.assert_frame_equal(*forecasts)


def test_a_journal_remembers_the_zone_that_its_first_run_named(tmp_path):
    times = pd.date_range("2024-05-01", periods=21 * 24, freq="h")
    table = pd.DataFrame({"time_utc": times, "y": np.arange(len(times)) % 24 + 1.0})
    previsio.forecast(table[:-24], 24, journal=tmp_path, tz="Europe/Madrid", **PLAIN)
    second = previsio.forecast(table, 24, journal=tmp_path, **PLAIN)
    assert second.forecast["ds"][0] == pd.Timestamp("2024-05-22", tz="UTC")
    assert second.journal_scores["mae"].tolist() == [0]
