import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from scipy.stats import ttest_rel
from statsmodels.api import OLS, add_constant
from statsmodels.stats.outliers_influence import variance_inflation_factor

from previsio.evaluation import scores
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.drivers import regression
from previsio.models.drivers.regression import DriverRegression
from previsio.models.drivers.settings import Genetic, RegressionSettings
from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.annual.data import RAW, read_regions, read_world_bank_files
from previsio.studies.annual.explore import variance_inflation_factors
from previsio.studies.annual.forecast import drivers_outside_range, read_scenario
from previsio.studies.annual.paper import average_grids, average_over_regions
from previsio.studies.annual.results import judge_cpi_claim
from previsio.studies.annual.settings import DRIVERS, Scenario

random = np.random.default_rng(0)
X = np.column_stack(
    [
        2e6 * np.exp(random.normal(0.01, 0.01, 20).cumsum()),
        3e4 * np.exp(random.normal(0.03, 0.03, 20).cumsum()),
        random.normal(2, 1, 20),
    ]
)
Y = 2e3 * X[:, 1] ** 0.8 * random.normal(1, 0.005, 20)
TEST_YEARS = [1992, 2001, 2004, 2009, 2014]
LOG_LINEAR = {"ESP": 2.84, "CYP": 4.91, "MLT": 4.89, "IRL": 3.04, "ISL": 4.22, "MUS": 1.29}
#: The least `genetic.fit_errors`, without and with CPI, that SciPy's `differential_evolution` finds
#: within the same bounds (rng=0, tol=1e-4, vectorized, no polish). Rounded down.
BEST_FITS = {
    "ESP": (1.3607, 1.2268),
    "CYP": (3.3199, 2.8504),
    "MLT": (2.7289, 2.6019),
    "IRL": (1.5023, 1.2448),
    "ISL": (12.2043, 11.8557),
    "MUS": (5.1729, 4.9776),
}


def fit(method, x=X, y=Y):
    model = DriverRegression(RegressionSettings(method=method), 42)
    model.fit(pd.DataFrame(x), y)
    return lambda new: model.predict(pd.DataFrame(new))["forecast"].to_numpy()


@pytest.fixture(scope="module")
def world(mirrored):
    (folder,) = {mirrored(file).parent for file, _ in RAW.values()}
    return read_world_bank_files(folder)[0].query("1991 <= year <= 2014")


def test_the_published_genetic_solution_turns_its_scenario_into_its_forecasts(project):
    published = yaml.safe_load((project / "conf/published/annual.yaml").read_text())
    solution = np.array([[-1083.2, 4077.267, -1209.1, -1373.4, 0.0058, 1.197, 10.368]])
    drivers = pd.DataFrame(published["scenario"])[DRIVERS].to_numpy()
    gwh = regression.evaluate_curve(solution, drivers).ravel() / 1e3
    assert gwh[0] == pytest.approx(8612.2, abs=0.05)
    # The paper rounds the coefficients that it prints.
    assert gwh == pytest.approx(published["forecasts"]["genetic"], abs=1)


@pytest.mark.parametrize("country", LOG_LINEAR)
def test_real_fits_against_independent_ones(world, country):
    rows = world[world["unique_id"] == country]
    test, fitted = (rows[rows["year"].isin(TEST_YEARS) == wanted] for wanted in (True, False))
    x, y = fitted[DRIVERS].to_numpy(), fitted["y"].to_numpy()
    forecast = fit("log_linear", x, y)(test[DRIVERS].to_numpy())
    assert scores.mape(test["y"].to_numpy(), forecast) == pytest.approx(
        LOG_LINEAR[country], abs=0.05
    )
    for inputs, best in zip((x[:, :2], x), BEST_FITS[country], strict=True):
        found = regression.evolve_curve(Genetic(), inputs, y, 42)
        assert regression.score_candidates(found[None], inputs, y) <= 1.1 * best


@pytest.mark.parametrize(
    "method", ["linear", "log_linear", "svr_linear", "svr_gaussian", "genetic", "mlp"]
)
def test_every_model_predicts_years_it_did_not_see(method):
    held = np.arange(20) % 5 == 2
    assert scores.mape(Y[held], fit(method, X[~held], Y[~held])(X[held])) < 3


def test_least_squares_and_vif_are_statsmodels():
    np.testing.assert_allclose(fit("linear")(X), OLS(Y, add_constant(X)).fit().predict())
    expected = [variance_inflation_factor(add_constant(X), column) for column in (1, 2, 3)]
    np.testing.assert_allclose(variance_inflation_factors(pd.DataFrame(X)), expected)


def test_rprop_is_torchs():
    inputs, target = random.normal(size=(9, 3)), random.normal(size=(9, 1))
    weights = [random.normal(size=(1, 4, 7)), random.normal(size=(1, 8, 1))]
    first, second = (torch.tensor(layer[0], requires_grad=True) for layer in weights)
    optimiser, losses = torch.optim.Rprop([first, second], lr=0.1), []
    for _ in range(15):
        optimiser.zero_grad()
        output = (
            torch.tanh(torch.tensor(inputs) @ first[:-1] + first[-1]) @ second[:-1] + second[-1]
        )
        (squares := (output - torch.tensor(target)) ** 2).sum().backward()
        losses.append(squares.mean().item())
        optimiser.step()
    curve = regression.train_by_rprop(weights, inputs, target, 15)[:, 0]
    np.testing.assert_allclose(weights[0][0], first.detach(), atol=1e-9)
    np.testing.assert_allclose(curve, losses, atol=1e-9)


def test_a_scenario_from_either_place_and_its_warnings(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Year;Population;GDP;CPI\n2025;2100000;40000,5;2\n2026;9000000;40000,5;-9\n"
    )
    years = {
        2025: {"population": 2.1e6, "gdp": 40000.5, "cpi": 2},
        2026: {"population": 9e6, "gdp": 40000.5, "cpi": -9},
    }
    scenarios = [
        Scenario(region="X", models=["auto"], file=str(tmp_path / "s.csv"), years=own)
        for own in ({}, years)
    ]
    ahead, typed = (read_scenario(scenario, 2024) for scenario in scenarios)
    pd.testing.assert_frame_equal(ahead, typed)
    assert drivers_outside_range(pd.DataFrame(X, columns=DRIVERS), ahead) == [
        "",
        "population and cpi",
    ]
    with pytest.raises(PrevisioError, match="from 2023 on"):
        read_scenario(scenarios[0], 2022)


def test_a_bad_row_of_a_users_table_is_named(tmp_path):
    (tmp_path / "t.csv").write_text(
        "region,year,demand_mwh,population,gdp_million,cpi\nA,2020,5,1,1,1\nA,2021,0,1,1,1\n"
    )
    with pytest.raises(PrevisioError, match="line 3, column 'demand_mwh'"):
        read_regions(Path(tmp_path / "t.csv"), pd.Series())


def test_the_growth_baseline_finds_the_elasticity_from_the_past():
    years = pd.date_range("2000", periods=15, freq="YS")
    gdp = np.exp(np.random.default_rng(0).normal(0.03, 0.02, (15, 2)).cumsum(axis=0))
    y = gdp**0.4 * [100, 7]
    panel = Panel(["a", "b"], years, Frequency(pd.offsets.YearBegin()), y, {"gdp": gdp})
    forecast = Baseline(BaselineSettings(method="growth")).predict(
        panel.history(10), panel.future(10, 5)
    )
    np.testing.assert_allclose(forecast.values, y[10:])


@pytest.mark.parametrize("method", ["linear", "log_linear", "svr_linear", "genetic"])
def test_a_printed_equation_gives_the_models_forecasts(method):
    random = np.random.default_rng(0)
    x = pd.DataFrame({"P": np.linspace(1.5e6, 2.1e6, 20), "G": random.uniform(2e4, 4e4, 20)})
    x["I"] = random.uniform(-1, 5, 20)
    quick = {"runs": 2, "generations": 10, "pole_below": -10.0}
    model = DriverRegression(RegressionSettings(method=method, genetic=quick))
    left, right = (
        model.fit(x, (2 * x["P"] + 100 * x["G"]).to_numpy()).chosen["equation"].split(" = ")
    )
    code = re.sub(r"ln (\w)", r"ln(\1)", re.sub(r"(?<=\d) (?=[PGIl])", " * ", right))
    values = eval(code, {"ln": np.log, **x.to_dict("series")})
    np.testing.assert_allclose(
        np.exp(values) if left == "ln D" else values, model.predict(x)["forecast"], rtol=1e-3
    )
    if method == "genetic":
        assert float(re.search(r"I / \((\S+)", right)[1]) >= 10


@pytest.mark.parametrize(
    ("shift", "verdict"), [(-1, "CPI helps"), (0, "no clear effect"), (1, "CPI hurts")]
)
def test_the_cpi_claim_is_a_paired_t_interval_over_the_regions(shift, verdict):
    without = np.array([[2.0, 9, 4, 6], [3, 8, 5, 7], [1, 1, 1, 1]])
    noise = np.array([[0.1, -0.2, 0.3, -0.1], [0.2, 0.1, -0.4, 0], [5, -5, 9, 0]])
    with_cpi = without + shift + noise
    keys = [["without_cpi", "with_cpi"], ["mlp", "genetic", "linear"], list("abcd")]
    scores = pd.MultiIndex.from_product(keys, names=["inputs", "model", "region"]).to_frame(False)
    scores["test_mape"] = np.ravel([without, with_cpi])
    pooled = judge_cpi_claim(scores, ["mlp", "genetic", "absent"]).iloc[0]
    reference = ttest_rel(with_cpi[:2].mean(axis=0), without[:2].mean(axis=0))
    assert [pooled["change_lo"], pooled["change_hi"]] == pytest.approx(
        list(reference.confidence_interval())
    )
    assert pooled["verdict"] == verdict
    assert set(judge_cpi_claim(scores.query("region == 'a'"), [])["verdict"]) == {"no clear effect"}


def test_a_run_has_a_mean_for_each_published_score_and_for_each_grid_point():
    rows = [("A", "with_cpi", 1, 2), ("B", "with_cpi", 3, 4), ("A", "without_cpi", 5, 9)]
    means = average_over_regions(
        pd.DataFrame(rows, columns=["region", "inputs", "fit_mape", "test_mape"])
    )
    assert means == {
        "test_mape": 5,
        "fit_mape": 3,
        "with_cpi.test_mape": 3,
        "with_cpi.fit_mape": 2,
        "without_cpi.test_mape": 9,
        "without_cpi.fit_mape": 5,
    }
    grids = [[{"params": {"c": c}, "error": c * scale} for c in (3, 5)] for scale in (1, 3)]
    assert [trial["error"] for trial in average_grids(grids)] == [6, 10]
    assert average_grids([[], []]) == []
