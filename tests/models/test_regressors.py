import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_selection import RFECV
from sklearn.model_selection import GridSearchCV, KFold
from xgboost import XGBRegressor

from previsio.evaluation import scores
from previsio.models.neural.row_lstm import Lstm, McDropout
from previsio.models.tabular.boosting import XGBoost
from previsio.models.tabular.ensemble import Ensemble
from previsio.models.tabular.forest import Forest

random = np.random.default_rng(1)
INPUTS = pd.DataFrame(random.normal(size=(600, 4)), columns=["a", "b", "noise", "more_noise"])
INPUTS = INPUTS.astype(np.float32)
Y = (100 + 20 * INPUTS["a"] + 10 * INPUTS["b"].abs() + random.normal(0, 2, 600)).to_numpy()
NETWORK = {
    "units": 12,
    "dense": [16],
    "dropout": [0.2],
    "validation_size": 0.2,
    "input_init": 1.0,
    "training": {"epochs": 15, "batch_size": 32, "learning_rate": 0.03, "schedule": "one_cycle"},
}
# Its batch norm needs many more batches to settle.
KERAS_NETWORK = NETWORK | {"defaults": "keras", "training": NETWORK["training"] | {"epochs": 60}}


def fitted(kind, settings, **extra):
    model = kind(kind.schema.model_validate(settings), 7, **extra)
    return model, model.fit(INPUTS, Y)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (Forest, {"params": {"n_estimators": 10}}),
        (XGBoost, {}),
        (Ensemble, {"members": 3, "bootstrap": True}),
        (Lstm, NETWORK),
        (Lstm, NETWORK | {"bidirectional": True, "activation": "leaky_relu"}),
        (Lstm, KERAS_NETWORK),
    ],
)
def test_a_model_learns_reloads_and_rebuilds_to_the_same_bytes(kind, settings, tmp_path):
    model, _ = fitted(kind, settings)
    predictions = model.predict(INPUTS)
    assert scores.r2(Y, predictions["forecast"].to_numpy()) > 0.8
    model.save(tmp_path / "first")
    reloaded = kind.load(tmp_path / "first").predict(INPUTS[INPUTS.columns[::-1]])
    pd.testing.assert_frame_equal(reloaded, predictions)
    fitted(kind, settings)[0].save(tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_the_forest_is_scikit_learns_with_its_trees_deviation():
    predictions = fitted(Forest, {"params": {"n_estimators": 21}})[0].predict(INPUTS)
    reference = RandomForestRegressor(21, random_state=7).fit(INPUTS.to_numpy(), Y)
    deviation = np.std([tree.predict(INPUTS.to_numpy()) for tree in reference.estimators_], axis=0)
    np.testing.assert_allclose(predictions["forecast"], reference.predict(INPUTS.to_numpy()))
    np.testing.assert_allclose(
        predictions["hi_95"] - predictions["forecast"], 1.96 * deviation, 1e-4
    )


def test_the_search_chooses_what_scikit_learn_chooses():
    grid = {"max_depth": [1, 2, 8], "learning_rate": [0.01, 0.2, 0.9]}
    _, fit = fitted(XGBoost, {"params": {"n_estimators": 30}, "search": {"grid": grid}})
    folds = KFold(3, shuffle=True, random_state=7)
    reference = GridSearchCV(XGBRegressor(n_estimators=30), grid, cv=folds).fit(INPUTS, Y)
    assert fit.chosen == reference.best_params_
    assert fit.effort["grid_points"] == 9


@pytest.mark.parametrize("params", [{}, {"max_leaf_nodes": 9}, {"min_samples_leaf": 600}])
def test_packed_trees_send_every_row_where_scikit_learn_does(params):
    # Thresholds lie between values that are neighbours in single precision.
    close = np.float32(2**23) + np.arange(600, dtype=np.float32) % 7
    inputs = INPUTS.assign(close=close, b=INPUTS["b"].where(INPUTS["noise"] < 1))
    y = Y + 9 * (close % 2)
    model = Forest(Forest.schema.model_validate({"params": {"n_estimators": 4, **params}}), 7)
    model.fit(inputs, y)
    reference = RandomForestRegressor(4, random_state=7, **params).fit(inputs, y)
    np.testing.assert_allclose(model.predict(inputs)["forecast"], reference.predict(inputs), 1e-12)


@pytest.mark.parametrize(
    ("kind", "reference", "params", "grid"),
    [
        (XGBoost, XGBRegressor, {}, {"max_depth": [2, 3], "n_estimators": [3, 9, 20]}),
        (
            Forest,
            RandomForestRegressor,
            {"n_estimators": 5},
            {"max_depth": [None, 3], "min_samples_leaf": [1, 4], "min_samples_split": [2, 30]},
        ),
        (
            Forest,
            RandomForestRegressor,
            {"n_estimators": 5, "max_leaf_nodes": 6},
            {"max_depth": [2, 9]},
        ),
    ],
)
def test_points_that_share_a_fit_score_as_their_own_fits_do(kind, reference, params, grid, capsys):
    inputs = INPUTS[["a"]]  # With one input, no tie between splits is left to chance.
    settings = {"params": params, "search": {"grid": grid}}
    kind(kind.schema.model_validate(settings), 7).fit(inputs, Y)
    errors = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    folds = KFold(3, shuffle=True, random_state=7)
    search = GridSearchCV(reference(**params, random_state=7), grid, cv=folds).fit(inputs, Y)
    np.testing.assert_allclose(errors, -search.cv_results_["mean_test_score"], 1e-4)


def test_elimination_drops_the_noise():
    _, fit = fitted(XGBoost, {"params": {"n_estimators": 30}, "rfecv": {"min_inputs": 1}})
    assert fit.chosen["inputs"] == ["a", "b"]


@pytest.mark.parametrize(("trees", "fewest"), [(3, 1), (30, 3), (10, 9)])
def test_elimination_keeps_what_scikit_learn_keeps(trees, fewest):
    _, fit = fitted(XGBoost, {"params": {"n_estimators": trees}, "rfecv": {"min_inputs": fewest}})
    folds = KFold(3, shuffle=True, random_state=7)
    reference = RFECV(
        XGBRegressor(n_estimators=trees), min_features_to_select=min(fewest, 4), cv=folds
    )
    assert fit.chosen["inputs"] == list(reference.fit(INPUTS, Y).get_feature_names_out())


def test_monte_carlo_is_a_loop_over_seeds():
    params = {"n_estimators": 20, "colsample_bytree": 0.5}
    predictions = fitted(Ensemble, {"members": 4, "params": params})[0].predict(INPUTS)
    loop = [
        XGBRegressor(**params, random_state=7 + k).fit(INPUTS, Y).predict(INPUTS) for k in range(4)
    ]
    np.testing.assert_allclose(predictions["forecast"], np.mean(loop, axis=0), 1e-5)
    np.testing.assert_allclose(predictions["lo_95"], np.percentile(loop, 2.5, axis=0), 1e-5)


def test_bootstrap_by_weights_spreads_like_copied_rows():
    settings = {"members": 20, "bootstrap": True, "params": {"n_estimators": 20}}
    spread = fitted(Ensemble, settings)[0].predict(INPUTS)["sd"].mean()
    loop = [
        XGBRegressor(n_estimators=20).fit(INPUTS.iloc[rows], Y[rows]).predict(INPUTS)
        for rows in np.random.default_rng(0).integers(600, size=(20, 600))
    ]
    assert spread == pytest.approx(np.std(loop, axis=0).mean(), rel=0.1)


@pytest.mark.parametrize("rate", [0.0, 0.3])
def test_only_dropout_is_random_in_mc_dropout(rate, tmp_path):
    network, _ = fitted(Lstm, NETWORK | {"dropout": [rate]})
    fitted(McDropout, {"network": "net", "passes": 200}, network=network)[0].save(tmp_path / "mc")
    # Batch norm in training mode would recentre so lopsided a batch.
    rows = INPUTS.nlargest(20, "a")
    sampled = McDropout.load(tmp_path / "mc").predict(rows)
    np.testing.assert_allclose(sampled["forecast"], network.predict(rows)["forecast"], rtol=0.03)
    assert (sampled["sd"] > 0.1).all() if rate else (sampled["sd"] < 1e-6).all()


def test_the_thesiss_mc_dropout_standardises_by_the_test_rows_and_changes_no_weight():
    network, _ = fitted(Lstm, KERAS_NETWORK | {"dropout": [0.0]})
    keys = {"network": "net", "passes": 2, "batch_norm": "test_rows"}
    rows, before = INPUTS.nlargest(20, "a"), network.predict(INPUTS)
    sampled = fitted(McDropout, keys, network=network)[0].predict(rows)["forecast"]
    pd.testing.assert_frame_equal(network.predict(INPUTS), before)
    whole_batch = network.network.train()(network.as_tensor(rows)).detach()
    np.testing.assert_allclose(sampled, network.network.unscale_target(whole_batch), rtol=1e-5)
    assert sampled.mean() < before["forecast"][rows.index].mean() - 20


def test_an_ensemble_of_scikit_learn_style_members_still_loads(tmp_path):
    fitted(Ensemble, {"members": 2})[0].save(tmp_path / "model")
    members = [XGBRegressor(n_estimators=5 + k).fit(INPUTS, Y) for k in range(2)]
    for number, member in enumerate(members):
        member.save_model(tmp_path / f"model/member_{number:03}.ubj")
    expected = np.mean([member.predict(INPUTS) for member in members], axis=0)
    np.testing.assert_allclose(
        Ensemble.load(tmp_path / "model").predict(INPUTS)["forecast"], expected, 1e-6
    )
