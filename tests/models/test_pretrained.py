"""The pretrained model, alone and in `auto`. All data is generated, and most weights are random."""

import json
import re
import shutil
import sys
from dataclasses import replace
from unittest.mock import patch

import mlflow
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import previsio
from previsio.cli.main import main
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.settings import Protocol
from previsio.models.pretrained import weights
from previsio.models.pretrained.forecaster import Chronos
from previsio.models.pretrained.settings import ChronosSettings
from previsio.pipeline.entries import BACKTEST, Entry, Group
from previsio.pipeline.tracking.logged_model import list_model_requirements, log_model
from previsio.predictor.reading import read_task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import interpolate_quantiles
from tests.conftest import free_port
from tests.support.chronos import COMMIT, LEVELS, NAME, Hub, tiny_bolt_weights, tiny_weights

chronos = pytest.importorskip("chronos")
torch = pytest.importorskip("torch")
WEEK = 7


def sales(days=120, series="ab", seed=0):
    """Generate sales whose price is known for one more week, and whose visits are not."""
    random, times = np.random.default_rng(seed), pd.date_range("2024", periods=days + WEEK)
    tables = []
    for number, name in enumerate(series, 1):
        price, visits, noise = random.normal(0, 1, (3, len(times)))
        y = number * (100 + 20 * (times.day_of_week > 4) - 5 * price + 3 * noise)
        y[days:] = visits[days:] = np.nan
        columns = {"unique_id": name, "ds": times, "y": y, "price": price, "visits": visits}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture
def network(monkeypatch):
    """In single precision, so that results can be compared closely on any processor."""
    from previsio.models.pretrained import network

    monkeypatch.setattr(network, "_choose_precision", lambda: torch.float32)
    network._load_pipeline.cache_clear()
    yield network
    network._load_pipeline.cache_clear()


@pytest.fixture
def windows_run(network, monkeypatch):
    counts, plain = [], network.predict_quantiles

    def counted(folder, windows, steps):
        counts.append(len(windows))
        return plain(folder, windows, steps)

    monkeypatch.setattr(network, "predict_quantiles", counted)
    return counts


@pytest.fixture
def hub(loopback, monkeypatch, tmp_path):
    server = Hub()
    monkeypatch.setenv("HF_ENDPOINT", server.address)
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # The library waits between tries.
    yield server
    server.shutdown()
    server.server_close()


def directly(folder, table, name):
    """Levels x steps, from the makers' package."""
    rows = table[table["unique_id"] == name]
    past, ahead = rows[:-WEEK], rows[-WEEK:]
    given = {
        "target": past["y"].to_numpy(copy=True),
        "past_covariates": {key: past[key].to_numpy(copy=True) for key in ("price", "visits")},
        "future_covariates": {"price": ahead["price"].to_numpy(copy=True)},
    }
    pipeline = chronos.Chronos2Pipeline.from_pretrained(str(folder))
    return np.sort(pipeline.predict([given], WEEK)[0][0].numpy(), axis=0), pipeline.quantiles


def test_its_quantiles_are_those_of_the_package_called_directly(network):
    table, options = sales(), {"model": "chronos", "quantile": [10, 50, 90]}
    rows = previsio.forecast(table, WEEK, pretrained=tiny_weights(), **options).forecast
    for name, own in rows.groupby("unique_id"):
        theirs = np.maximum(directly(tiny_weights(), table, name)[0], 0)
        for column, level in [("q_10", 0.1), ("q_50", 0.5), ("forecast", 0.5), ("q_90", 0.9)]:
            np.testing.assert_allclose(own[column], theirs[LEVELS.index(level)], rtol=1e-3)


def test_a_model_with_fewer_quantiles_and_no_covariates_gets_wider_bounds_than_its_own(network):
    folder, table = tiny_bolt_weights(), sales(series="a")
    result = previsio.forecast(table, WEEK, model="chronos", pretrained=folder)
    assert any("not calibrated. It does not read: price, visits." in own for own in result.verdict)
    rows = result.forecast
    pipeline = chronos.BaseChronosPipeline.from_pretrained(str(folder))
    theirs = pipeline.predict(torch.tensor(table["y"].dropna().to_numpy()), WEEK)[0].numpy()
    np.testing.assert_allclose(rows["hi_80"], theirs.max(axis=0), rtol=1e-3)
    assert (rows["hi_95"] > rows["hi_80"]).all()


def test_the_real_weights_learn_a_week_and_a_price():
    try:
        folder = weights.locate_weights(ChronosSettings())[1]
    except PrevisioError:
        pytest.skip("Chronos-2 has not been downloaded")
    table = sales(series="a")
    task = read_task(table, WEEK, Options())[1]
    values = Chronos().predict(task.panel, task.future).values[:, 0]
    ahead, (theirs, levels) = table[-WEEK:], directly(folder, table, "a")
    np.testing.assert_allclose(values, theirs[levels.index(0.5)], rtol=0.01)
    truth = 100 + 20 * (ahead["ds"].dt.day_of_week > 4) - 5 * ahead["price"]
    assert np.abs(values - truth).mean() < 3


def test_origins_that_share_a_batch_do_not_see_each_other(windows_run):
    panel, origins = read_task(sales(), WEEK, Options())[1].extended, np.array([90, 97, 104])
    scrambled = panel.y.copy()
    scrambled[90:] *= np.random.default_rng(0).uniform(2, 9, scrambled[90:].shape)
    model, protocol = (
        Chronos(ChronosSettings.from_option(tiny_weights())),
        Protocol(horizon=WEEK, step=7),
    )
    before, after = (
        backtest(model, own, origins, protocol) for own in (panel, replace(panel, y=scrambled))
    )
    assert windows_run == [6, 6]
    np.testing.assert_array_equal(before.forecasts[0], after.forecasts[0])
    np.testing.assert_array_equal(before.offsets["90"][0], after.offsets["90"][0])
    assert (before.forecasts[1] != after.forecasts[1]).all()


def test_odd_series_get_a_forecast(network):
    panel = read_task(sales(series="abcd"), WEEK, Options())[1].panel
    y = panel.y.copy()
    y[:, 0], y[:, 1], y[40:, 2], y[:, 3] = 0.1, 1e12 + y[:, 1], np.nan, np.nan
    model = Chronos(ChronosSettings(weights=str(tiny_weights()), context=32))
    constant, huge, silent, empty = model.predict(
        replace(panel, y=y), panel.future(120, 3)
    ).values.T
    assert (constant == 0.1).all()
    assert np.abs(huge - y[:, 1].mean()).max() < 500
    assert (silent == y[39, 2]).all()
    assert np.isnan(empty).all()


def test_of_many_covariates_it_reads_those_that_go_with_the_series():
    table = sales().assign(**{f"noise_{n}": sales(seed=n + 1)["price"] for n in range(8)})
    table["weekend"] = table["ds"].dt.day_of_week > 4  # The series shows this by itself.
    model = Chronos(ChronosSettings(weights=str(tiny_weights()), most_covariates=1))
    model.fit(read_task(table, WEEK, Options())[1].panel, WEEK)
    assert model.covariates == ["price"]


def test_quantiles_beyond_the_networks_own_are_carried_on():
    found = interpolate_quantiles(norm.ppf([0.1, 0.5, 0.9]), [10, 50, 90], [1, 30, 97.5])
    np.testing.assert_allclose(found, norm.ppf([0.01, 0.3, 0.975]))


@pytest.fixture(scope="module")
def member():
    return previsio.Predictor(WEEK, pretrained=tiny_weights(), quantile=[10, 90]).fit(sales())


def test_auto_learns_that_random_weights_are_of_little_use(member):
    result, plain = member.predict(), previsio.forecast(sales(), WEEK)
    assert result.fitted.stack.weights["chronos"] < 0.15  # Its prior is over 0.3.
    assert "chronos" not in plain.fitted.stack.weights
    errors = [own.scores.set_index("model").loc["auto", "mae"] for own in (result, plain)]
    assert errors[0] < 1.1 * errors[1]


def test_its_quantiles_reach_autos_by_its_weight(member):
    log = member.predict().fitted.log
    weighed = replace(log, offset_weights=np.full(log.forecasts.shape, 0.25))
    both, alone = (
        Calibrator(own).forecast().quantile(10) for own in (weighed, replace(log, offsets={}))
    )
    np.testing.assert_allclose(
        both, 0.75 * alone + 0.25 * (log.forecasts + log.offsets["10"])[-1], rtol=1e-6
    )
    weight = member.predict().fitted.stack.weights["chronos"]
    assert log.offset_weights[-1].mean() == pytest.approx(weight, abs=1e-3)
    assert f"{tiny_weights()} has {weight:.0%} of the weight in auto." in member.predict().verdict


def test_a_saved_model_repeats_no_forecast_and_holds_no_weights(member, windows_run, tmp_path):
    member.save(tmp_path / "model")
    assert not list(tmp_path.rglob("*.safetensors"))
    loaded = previsio.Predictor.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict().forecast, member.predict().forecast)
    assert not windows_run
    newer = sales(days=123, seed=1)
    loaded.update(newer[newer["ds"] >= "2024-04-30"]).predict()
    assert sum(windows_run) <= 2 * 4  # Two series, from the old end and from three new days.


def test_a_saved_model_is_pointed_at_weights_that_have_moved(network, tmp_path):
    folder, newer = shutil.copytree(tiny_weights(), tmp_path / "old"), sales(123)
    model = previsio.Predictor(WEEK, model="chronos", pretrained=folder).fit(sales())
    model.save(tmp_path / "model")
    expected = model.predict(newer).forecast
    folder = folder.rename(tmp_path / "new")
    with pytest.raises(PrevisioError, match=r"no folder .* Give one as pretrained="):
        previsio.Predictor.load(tmp_path / "model").predict(newer)
    result = previsio.Predictor.load(tmp_path / "model", pretrained=folder).predict(newer)
    pd.testing.assert_frame_equal(result.forecast, expected)
    assert any(f"and now uses {folder}." in line for line in result.verdict)


def test_a_backtest_ranks_auto_with_it_and_without(monkeypatch):
    monkeypatch.setattr("previsio.predictor.ranking.list_families", lambda use: ["auto"])
    table = sales(series="a")
    both, plain = (
        previsio.backtest(table, WEEK, pretrained=own).scores.set_index("model")["mae"]
        for own in (tiny_weights(), False)
    )
    assert both["auto_no_pretrained"] == plain["auto"] != both["auto"] != both["chronos"]


def test_its_mlflow_model_asks_for_the_extra_and_forecasts_as_it_does(member, tmp_path):
    member.save(tmp_path / "saved")
    client = mlflow.MlflowClient(store := f"sqlite:///{tmp_path}/mlflow.db")
    run = client.create_run(client.create_experiment("test", str(tmp_path / "artifacts")))
    with patch.object(sys, "path", list(sys.path)):
        log_model(store, run.info.run_id, tmp_path / "saved")
        mlflow.set_tracking_uri(None)
        (folder,) = tmp_path.glob("artifacts/models/*/artifacts")
        served = mlflow.pyfunc.load_model(str(folder)).predict(sales())
    assert "chronos-forecasting" in (folder / "requirements.txt").read_text()
    np.testing.assert_allclose(served["hi_80"], member.predict().forecast["hi_80"], rtol=1e-2)


def test_a_sparse_series_is_left_to_the_count_model(windows_run):
    table = sales(series="a")[["ds", "y"]].dropna()
    table["y"] = np.random.default_rng(0).poisson(0.3, len(table))
    result = previsio.forecast(table, WEEK, pretrained=tiny_weights())
    pd.testing.assert_frame_equal(result.forecast, previsio.forecast(table, WEEK).forecast)
    assert any("The pretrained model is not used" in line for line in result.verdict)
    assert not sum(windows_run)


@pytest.mark.parametrize(
    ("times", "series", "read"),
    [(20_000, 1, (2048, 6)), (700, 5, (2048, 3)), (20_000, 8, (2048, 0)), (5000, 42, (1024, 0))],
)
def test_among_many_series_the_member_reads_less_of_each(times, series, read):
    settings = ChronosSettings().fit_to_member_budget(times, series)
    assert (settings.context, settings.most_covariates) == read


def test_the_members_quantiles_grow_with_an_effect_that_multiplies(network, monkeypatch):
    def normal(folder, windows, steps):
        return np.array([10, 50, 90]), norm.ppf([[[0.1]], [[0.5]], [[0.9]]]) * np.ones(
            (steps, len(windows))
        )

    monkeypatch.setattr(network, "predict_quantiles", normal)
    random, times = np.random.default_rng(0), pd.date_range("2024", periods=400 + WEEK)
    offer = np.append(random.random(400) < 0.3, [0, 0, 0, 1, 0, 0, 0])
    y = 100 * (1 + 2 * offer) * random.lognormal(0, 0.05, len(times))
    table = pd.DataFrame({"ds": times, "y": np.where(times < times[400], y, np.nan)})
    task = read_task(table.assign(offer=offer), WEEK, Options())[1]
    model = Auto(AutoSettings(pretrained=ChronosSettings.from_option(tiny_weights())))
    model.fit(task.panel, WEEK)
    forecast = model.predict(task.panel, task.future)
    expected = 100 * (1 + 2 * offer[400:, None])
    np.testing.assert_allclose(forecast.values + forecast.members["chronos"], expected, rtol=0.03)
    np.testing.assert_allclose(forecast.offsets["90"], 0.05 * norm.ppf(0.9) * expected, rtol=0.15)


def test_a_long_table_gets_fewer_origins_and_its_time_is_said_first(network, capsys):
    task = read_task(sales(1500, "abcdefghijkl"), WEEK, Options())[1]
    model = Chronos(ChronosSettings.from_option(tiny_weights()))
    thinned = task.thin_origins_for([model]).schedule
    assert len(thinned.origins) == 12 < len(task.schedule.origins)
    assert thinned.origins[0] == task.schedule.origins[0]
    assert set(np.diff([*thinned.origins, 1500])) == {thinned.plan.step}
    model.prepare(task.panel, WEEK, 12)
    assert "12 series from 12 past times. That takes about" in capsys.readouterr().err


@pytest.mark.parametrize(("horizon", "passes"), [(32, 1), (33, 10), (70, 19)])
def test_a_horizon_beyond_the_trained_one_is_said_and_counted(network, capsys, horizon, passes):
    panel = read_task(sales(60, "a")[["ds", "y"]].dropna(), WEEK, Options())[1].panel
    model = Chronos(ChronosSettings.from_option(tiny_weights()))
    model.prepare(panel, horizon, 1)
    assert ("trained to forecast 32 steps" in capsys.readouterr().err) == (passes > 1)
    assert model.count_affordable_origins(panel, horizon) == 150_000 // ((60 + horizon) * passes)

    rows_run = []
    hook = network._load_pipeline(tiny_weights().resolve()).model.register_forward_hook(
        lambda model, inputs, output: rows_run.append(len(output.quantile_preds))
    )
    model.fit(panel, horizon)
    model.predict(panel, panel.future(60, horizon))
    hook.remove()
    assert sum(rows_run) == passes


def test_it_is_downloaded_once_and_then_works_offline(hub, monkeypatch, capsys, tmp_path):
    options = {"model": "chronos", "pretrained": NAME}
    first = previsio.forecast(sales(), WEEK, save=tmp_path / "model", **options)
    assert f"Downloading the pretrained model {NAME} (0 MB)" in capsys.readouterr().err
    assert not any(size or path.endswith(".py") for path, size in hub.asked)
    stored = json.loads((tmp_path / "model/auto/chronos.json").read_text())["settings"]
    assert (stored["weights"], stored["revision"]) == (NAME, COMMIT)
    hub.asked.clear()
    again = previsio.forecast(sales(), WEEK, **options)
    monkeypatch.setenv("PREVISIO_OFFLINE", "1")
    previsio.forecast(sales(130), WEEK, load=tmp_path / "model")
    pd.testing.assert_frame_equal(again.forecast, first.forecast)
    assert not hub.asked


def test_a_cut_download_is_explained_and_the_next_run_mends_it(hub):
    settings, hub.cuts = ChronosSettings(weights=NAME), True
    with pytest.raises(PrevisioError, match=r"could not be downloaded .* run again"):
        weights.locate_weights(settings)
    hub.cuts = False
    folder = weights.locate_weights(settings)[1]
    assert (folder / "model.safetensors").read_bytes() == hub.files["model.safetensors"]


def test_each_way_of_not_getting_the_weights_names_its_fix(hub, monkeypatch):
    def refusal(name):
        with pytest.raises(PrevisioError) as error:
            weights.locate_weights(ChronosSettings.from_option(name))
        return str(error.value)

    assert "has no model tests/other at the revision v2" in refusal("tests/other@v2")
    assert "There is no folder './nowhere'" in refusal("./nowhere")
    assert "Give the folder" in refusal(tiny_weights() / "model.safetensors")
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{free_port()}")
    assert "Check the network" in refusal(NAME)
    monkeypatch.setenv("PREVISIO_OFFLINE", "1")
    assert "Unset it for one run" in refusal(NAME)
    monkeypatch.setattr("previsio.runtime.errors.find_spec", lambda name: None)
    assert re.search(r"pip install .*\[pretrained\]", refusal(NAME))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("pickle", "Other formats can run code"),
        ("code", "asks to run code"),
        ("cut", "does not load as a Chronos model"),
    ],
)
def test_a_folder_that_could_run_code_or_is_damaged_is_refused(fault, message, tmp_path):
    folder = shutil.copytree(tiny_weights(), tmp_path / "weights")
    file, config = folder / "model.safetensors", folder / "config.json"
    if fault == "pickle":
        file.rename(folder / "pytorch_model.bin")
    elif fault == "code":
        own = json.loads(config.read_text()) | {"auto_map": {"AutoConfig": "modeling.Config"}}
        config.write_text(json.dumps(own))
    else:
        file.write_bytes(file.read_bytes()[:999])
    with pytest.raises(PrevisioError, match=message):
        previsio.forecast(sales(), WEEK, model="chronos", pretrained=folder)


def test_the_command_takes_it_for_auto_and_chronos_only(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sales().to_csv("sales.csv", index=False)
    words = ["forecast", "sales.csv", "--horizon", "7", "--target", "y"]
    main([*words, "--model", "chronos", "--pretrained-model", str(tiny_weights())])
    assert "chronos has WAPE" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main([*words, "--model", "ets", "--pretrained"])
    assert "leave out --pretrained" in capsys.readouterr().err


def test_without_it_none_of_its_libraries_is_imported(run, tmp_path):
    sales(40).to_csv(tmp_path / "sales.csv", index=False)
    code = "import sys, previsio; previsio.forecast('sales.csv', 7); print(*sys.modules)"
    loaded = set(run(tmp_path, sys.executable, "-c", code, cold=True).split())
    assert "xgboost" in loaded
    assert not loaded & {"torch", "chronos", "transformers", "huggingface_hub"}


def test_only_a_stage_or_a_logged_model_that_uses_it_depends_on_it():
    group = Group(BACKTEST, "auto", ("forecasters", "auto"), {})
    for keys in ({}, {"pretrained": False}, {"pretrained": True}, {"pretrained": {"context": 9}}):
        entry, uses_it = Entry(group, "auto", "auto", keys, None, 0), bool(keys.get("pretrained"))
        assert any("Chronos" in name for name in entry.code) == uses_it
        assert bool(AutoSettings.model_validate(keys).pretrained) == uses_it
        assert any("chronos" in line for line in list_model_requirements(uses_it)) == uses_it
