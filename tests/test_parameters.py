import copy
import re
from functools import reduce

import pytest
import yaml
from hydra.utils import get_class

from previsio.pipeline.parameters import read_parameters
from previsio.runtime.errors import PrevisioError
from previsio.studies.own.settings import Own

# Blocks whose keys are the user's to choose.
FREE = ("periods", "horizons", "mets", "regions")


def read(params, schemas):
    return read_parameters(params, schemas, Own)


@pytest.fixture
def params(project):
    return yaml.safe_load((project / "params.yaml").read_text())


@pytest.fixture(scope="module")
def schemas(project):
    studies = sorted(project.glob("conf/studies/*.yaml"))
    return {path.stem: get_class(yaml.safe_load(path.read_text())["settings"]) for path in studies}


def paths(block, prefix=()):
    for key, value in block.items():
        yield (*prefix, key)
        if isinstance(value, dict):
            yield from paths(value, (*prefix, key))


def block_at(params, path):
    return reduce(dict.get, path, params)


def test_every_misspelt_key_is_named(params, schemas):
    studies = read(params, schemas).studies
    models = {
        name
        for study in studies.values()
        for names in study.models_by_table().values()
        for name in names
    }
    keys = [path for path in paths(params) if path[-1] not in models and path[-2:][0] not in FREE]
    assert len(keys) > 100
    for *parents, key in keys:
        edited = copy.deepcopy(params)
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
        ("temperature.lstm.A0.sweep", {"unit": [8]}, "Did you mean 'units'?"),
        ("temperature.lstm.A0.sweep", {"units": [8, 0]}, "units: Input should be greater"),
        ("temperature.lstm.A0.sweep", {"units": {"low": 8, "high": 64}}, "sweep.trials: give"),
        ("temperature.lstm_common.sweep", {"units": [8]}, "only a model's own entry"),
        ("barcelona.lstm_common.dropout", [0.1], "lstm_common: dense and dropout"),
    ],
)
def test_a_bad_value_is_explained(params, schemas, path, value, message):
    *parents, key = path.split(".")
    block_at(params, parents)[key] = value
    with pytest.raises(PrevisioError, match=re.escape(message)):
        read(params, schemas)


def test_the_paper_budget_has_the_published_sizes(params, schemas):
    models = read(params | {"budget": "paper"}, schemas).studies["barcelona"].models
    assert models.forest["random_forest"].params.n_estimators == 600
    assert models.ensemble["xgb_monte_carlo"].members == 200
    training = models.lstm["bilstm_relu"].training
    assert (training.epochs, training.batch_size, training.patience) == (100, 32, 5)


def test_a_network_overrides_only_the_shared_keys_it_names(params, schemas):
    params["barcelona"]["models"]["lstm"]["lstm_elu"]["training"] = {"epochs": 77}
    networks = read(params, schemas).studies["barcelona"].models.lstm
    expected = networks["lstm_relu"].training.model_copy(update={"epochs": 77})
    assert networks["lstm_elu"].training == expected != networks["lstm_relu"].training
