import copy
import re
from functools import reduce

import pytest
import yaml

from previsio.pipeline.parameters import read_parameters
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import parse_settings
from previsio.sources.settings import Services

# Blocks whose keys are the user's to choose.
FREE = ("periods", "horizons", "mets", "regions")


def read(params, schemas):
    """Check all keys, and return the entries by study, table and name."""
    parameters = read_parameters(params, schemas, "previsio.studies.own.settings.Own")
    for block in parameters.blocks.values():
        block.check()
    parse_settings(Services, params.get("services"), "services")
    return {
        (study, entry.table, entry.name): entry
        for study, block in parameters.blocks.items()
        for entry in block.read(parameters.general.budget)[1]
    }


@pytest.fixture
def params(project):
    return yaml.safe_load((project / "params.yaml").read_text())


@pytest.fixture(scope="module")
def schemas(project):
    studies = sorted(project.glob("conf/studies/*.yaml"))
    return {path.stem: yaml.safe_load(path.read_text())["settings"] for path in studies}


def paths(block, prefix=()):
    for key, value in block.items():
        yield (*prefix, key)
        if isinstance(value, dict):
            yield from paths(value, (*prefix, key))


def block_at(params, path):
    return reduce(dict.get, path, params)


def test_every_misspelt_key_is_named(params, schemas):
    models = {name for _, _, name in read(params, schemas)}
    keys = [path for path in paths(params) if path[-1] not in models and path[-2:][0] not in FREE]
    assert len(keys) > 100
    for *parents, key in keys:
        # The other studies have no slip, and checking them would only take time.
        other_studies = schemas.keys() - {[*parents, key][0]}
        edited = {name: copy.deepcopy(params[name]) for name in params if name not in other_studies}
        block = block_at(edited, parents)
        block[f"{key}z"] = block.pop(key)
        with pytest.raises(PrevisioError, match=rf"\b{key}z\b"):
            read(edited, schemas)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("budget", "fast", "budget: Input should be 'quick' or 'paper', but it is 'fast'"),
        ("seed", True, "seed: Input should be a valid integer"),
        ("barcelona.models.xgboost.xgb_default.params.max_deph", 3, "Did you mean 'max_depth'?"),
        ("barcelona.models.xgboost.xgb_default.params.max_depth", -1, "max_depth: Input should"),
        ("barcelona.models.xgboost.xgb_tuned.params.learning_rate", 0.1, "both params and search"),
        ("barcelona.models.xgboost.xgb_tuned.search.grid.subsample", [2], "subsample holds 2"),
        ("barcelona.models.xgboost.a;b", {}, "a;b: a name starts with a letter"),
        ("barcelona.models.xgboost.lstm_elu", {}, "lstm_elu is in 2 families"),
        ("barcelona.models.dropout.lstm_elu_mc_dropout.network", "gru", "gru, which is not under"),
        ("barcelona.models.ensemble.xgb_bootstrap.members.paper", 1, "members: Input should"),
        ("barcelona.models.lstm.lstm_elu", 5, "lstm_elu: "),
        ("temperature.lstm.A0.sweep", {"unit": [8]}, "sweep.unit: unknown key. Did you mean"),
        ("temperature.lstm.A0.sweeps", {"units": [8]}, "Did you mean 'sweep'?"),
        ("temperature.forecasters.sarima", {"window": 99}, "under its family, then its name"),
        ("temperature.lstm.A0.sweep", {"units": [8, 0]}, "units: Input should be greater"),
        ("temperature.lstm.A0.sweep", {"units": {"low": 8, "high": 64}}, "sweep.trials: give"),
        ("temperature.lstm_common.sweep", {"units": [8]}, "only a model's own entry"),
        ("temperature.forecasters.sarma", {}, "Did you mean 'sarima'?"),
        ("temperature.forecasters.dropout", {}, "forecasters.dropout: unknown key"),
        ("temperature.forecasters.baseline", {}, "skill is measured over a baseline"),
        ("temperature.lstm.A2.also", ["C1"], "lstm has C1 twice"),
        ("barcelona.forecasters.thesis.xgb_thesis.past_only", ["snow"], "no covariate snow"),
        ("annual.forecasters.regression.mlp.sweep", {"model": ["gru"]}, "models has no gru"),
        ("barcelona.lstm_common.dropout", [0.1], "lstm_common: dense and dropout"),
    ],
)
def test_a_bad_value_is_explained(params, schemas, path, value, message):
    *parents, key = path.split(".")
    block_at(params, parents)[key] = value
    with pytest.raises(PrevisioError, match=re.escape(message)):
        read(params, schemas)


def thesis_settings(params, schemas):
    entries = read(params, schemas).items()
    return {
        name: entry.settings for (*table, name), entry in entries if table == ["barcelona", "paper"]
    }


def test_the_paper_budget_has_the_published_sizes(params, schemas):
    models = thesis_settings(params | {"budget": "paper"}, schemas)
    assert models["random_forest"].params.n_estimators == 600
    assert models["xgb_monte_carlo"].members == 200
    training = models["bilstm_relu"].training
    assert (training.epochs, training.batch_size, training.patience) == (125, 32, 5)


def test_a_network_overrides_only_the_shared_keys_it_names(params, schemas):
    params["barcelona"]["models"]["lstm"]["lstm_elu"]["training"] = {"epochs": 77}
    networks = thesis_settings(params, schemas)
    expected = networks["lstm_relu"].training.model_copy(update={"epochs": 77})
    assert networks["lstm_elu"].training == expected != networks["lstm_relu"].training


@pytest.mark.parametrize(
    "training", [{"learning_rate": 0.5}, {"epochs": 9, "batch_size": 8, "learning_rate": 0.5}]
)
def test_a_training_key_of_an_lstm_forecaster_leaves_the_others(params, schemas, training):
    params["temperature"]["forecasters"]["lstm"]["lstm"]["training"] = training
    entries = read(params, schemas)
    edited, usual = (
        entries["temperature", "backtest", n].settings for n in ("lstm", "lstm_calendar")
    )
    assert edited.training == usual.training.model_copy(update=training)
    assert (edited.training.batches, edited.training.schedule) == (200, "one_cycle")


@pytest.mark.parametrize(
    ("path", "key", "left"),
    [
        (
            "forest.random_forest",
            "max_depth",
            {"min_samples_split", "min_samples_leaf", "max_features"},
        ),
        ("xgboost.xgb_tuned", "learning_rate", {"n_estimators", "subsample", "colsample_bytree"}),
    ],
)
def test_a_swept_key_leaves_the_grid(params, schemas, path, key, left):
    family, name = path.split(".")
    params["barcelona"]["models"][family][name]["sweep"] = {"params": {key: [1]}}
    entry = read(params, schemas)["barcelona", "paper", name]
    trial = entry.apply_trial({f"params.{key}": 1}).settings
    assert (getattr(trial.params, key), set(trial.search.grid)) == (1, left)
    whole_grid = {f"params.{key}": values[-1] for key, values in entry.settings.search.grid.items()}
    assert entry.apply_trial(whole_grid).settings.search is None


def test_the_first_screen_shows_a_change_and_a_sweep_that_work(project, params, schemas):
    screen = (project / "params.yaml").read_text().splitlines()[:24]
    examples = [yaml.safe_load(line[1:]) for line in screen if line.startswith("#     ")]
    swept = []
    for example in examples:
        params["temperature"]["forecasters"]["auto"] = example
        swept.append(read(params, schemas)["temperature", "backtest", "auto"].sweep is not None)
    assert swept == [False, True, True]


@pytest.mark.parametrize("line", ["holidays: NO", "holidays: no", "target: ON", "sheet: 2024"])
def test_text_that_yaml_reads_as_something_else_gets_the_hint_to_quote_it(params, schemas, line):
    key, _, text = line.partition(": ")
    study = {"file": "a.csv", "horizon": 7, "forecasters": {"auto": {"auto": {}}}}
    with pytest.raises(PrevisioError, match=rf"own\.mine\.{key}: .*Quote"):
        read(params | {"own": {"mine": study | yaml.safe_load(line)}}, schemas)
    assert read(params | {"own": {"mine": study | {key: text}}}, schemas)
