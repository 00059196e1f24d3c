"""Saving and loading a predictor. All data is generated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError
from previsio.cli.main import main
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings

TIMES = pd.date_range("2024-03-10", periods=124, freq="6h", tz="Europe/Madrid")


def meters():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"time": TIMES, "temp>=30": random.integers(2, size=len(TIMES))})
    table["promo (1=yes)"] = random.integers(2, size=len(TIMES))
    use = 10 + 5 * table["temp>=30"] + 3 * table["promo (1=yes)"]
    table = pd.concat(table.assign(meter=name, kwh=random.normal(use, 0.3)) for name in "ab")
    return table.assign(kwh=table["kwh"].where(table["time"] < TIMES[-4]))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    options = {"level": 90, "quantile": [5], "totals": True, "running_total": True, "min": 0}
    model = Predictor(4, model=Auto(AutoSettings(trees=10)), holidays="ES", **options).fit(meters())
    model.save(folder := tmp_path_factory.mktemp("saved") / "model")
    return model, folder


@pytest.fixture
def folder(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(saved[1], "model"))


def test_a_loaded_predictor_gives_the_same_bytes_and_saves_them_again(saved, folder):
    before, loaded = saved[0].predict(), Predictor.load(folder)
    after = loaded.predict()
    for table in ("forecast", "backtest", "scores", "drivers"):
        assert getattr(after, table).to_parquet() == getattr(before, table).to_parquet()
    assert after.paths(5).equals(before.paths(5))
    assert (after.verdict, after.notes) == (before.verdict, before.notes)
    loaded.save("again")
    assert (folder / "previsio_model.json").read_text() == Path(
        "again/previsio_model.json"
    ).read_text()


def test_a_loaded_predictor_can_be_fitted_again_with_its_settings(saved, folder):
    assert (
        Predictor.load(folder).fit(meters()).predict().forecast.equals(saved[0].predict().forecast)
    )


def test_drivers_keep_their_columns_names(saved):
    assert {"temp>=30", "promo (1=yes)", "holidays"} < set(saved[0].predict().drivers.columns)


def test_pandas_reads_the_log_as_it_is(saved, folder):
    log = pd.read_parquet(folder / "log")
    assert {"auto", "last_value"} < set(log["model"])
    own = log[log["model"] == "auto"].merge(
        saved[0].predict().backtest, on=["unique_id", "ds", "origin"]
    )
    np.testing.assert_array_equal(own["y_x"], own["y_y"])


def test_a_flipped_bit_or_a_missing_file_is_named(folder):
    files = [path for path in folder.glob("*/*") if path.is_file()]
    assert {path.suffix for path in files} == {".ubj", ".npy", ".json", ".parquet"}
    for path in files:
        content = path.read_bytes()
        path.write_bytes(content[:50] + bytes([content[50] ^ 1]) + content[51:])
        with pytest.raises(PrevisioError, match=f"{path} is damaged"):
            Predictor.load(folder)
        path.unlink()
        with pytest.raises(PrevisioError, match=f"{path} is missing. Restore"):
            Predictor.load(folder)
        path.write_bytes(content)


@pytest.mark.parametrize(
    "change",
    [
        {"fitted_until": "soon"},
        {"horizon": None},
        {"horizont": 4},
        {"family": "os:system"},
        {"family": "forest"},
        {"options": {"tz": 3}},
        {"inputs": {"known": ["other"]}},
        {"step": 5},
        {"files": {}},
        {"format": 9},
    ],
    ids=str,
)
def test_a_bad_description_is_named(folder, change):
    path = folder / "previsio_model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(PrevisioError, match=f"{path} (is damaged|has format 9)") as caught:
        Predictor.load(folder)
    assert "dvc" not in str(caught.value)


def test_the_forecast_may_be_written_beside_the_model_again_and_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meters().to_csv("use.csv", index=False)
    line = "forecast use.csv --horizon 4 --model ets --save res --out res/f.csv"
    main(line.split())
    first = Path("res/f.csv").read_text()
    Path("res/notes.txt").write_text("mine")
    main(line.split())
    assert (Path("res/f.csv").read_text(), Path("res/notes.txt").read_text()) == (first, "mine")
    main(["forecast", "use.csv", "--horizon", "4", "--load", "res"])
    assert Path("forecast.csv").read_text() == first


def test_saving_never_replaces_a_users_files(saved, folder):
    Path("mine").mkdir()
    for path in ("mine/a.txt", "model/data/mine.csv"):
        Path(path).write_text("mine")
    refusals = {"mine": "other than a saved", "model": "other than a saved", ".": "that you are in"}
    for place, reason in refusals.items():
        with pytest.raises(PrevisioError, match=f"{reason}.*Choose a new folder"):
            saved[0].save(place)
    with pytest.raises(PrevisioError, match="takes the place of"):
        previsio.forecast(meters(), 4, save="new", out="new/log/f.csv")


def test_a_model_with_no_stored_form_is_refused_before_its_fit(tmp_path):
    with pytest.raises(PrevisioError, match="sarima cannot be saved"):
        previsio.forecast(meters(), 4, model="sarima", save=tmp_path / "model")
