"""The study's tables and figures as one Markdown page."""

import pandas as pd

from previsio.pipeline.reports.leaderboard import EXPLANATION, leaderboard_sections
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.studies.annual.results import POOLED
from previsio.studies.annual.settings import DRIVERS, Annual

_SCENARIO = {
    "model": ("Model", ""),
    "year": ("Year", "d"),
    "forecast": ("MWh", ",.0f"),
    "lo_95": ("95% from", ",.0f"),
    "hi_95": ("to", ",.0f"),
    "outside_range": ("Outside the fitted range", ""),
    "few_scores": ("Too few errors to calibrate", ""),
}
_DRIVERS = {
    "year": ("Year", "d"),
    "population": ("Population", ",d"),
    "gdp": ("GDP (million euros)", ",d"),
    "cpi": ("CPI change (%)", ".1f"),
}
_HINDSIGHT = {
    "model": ("Published forecast", ""),
    "mape_2015_2019": ("MAPE 2015-2019", ".2f"),
    "mape_2015_2020": ("MAPE 2015-2020", ".2f"),
}
_FACTORS = {"region": ("Region", "")} | {f"vif_{name}": (name, ".1f") for name in DRIVERS}
_BACKTEST = {"mape": ("MAPE", ".2f"), "wape": ("WAPE", ".2f"), "rmse": ("RMSE (MWh)", ",.0f")}
_FITS = {
    "model": ("Model", ""),
    "inputs": ("Inputs", ""),
    "equation": ("Equation", ""),
    "c": ("C", "g"),
    "published_c": ("published", "g"),
    "sigma": ("sigma", "g"),
    "published_sigma": ("published", "g"),
}
_CLAIM = {
    "model": ("Model", ""),
    "without_cpi": ("Without CPI", ".2f"),
    "with_cpi": ("With CPI", ".2f"),
    "change": ("Change", "+.2f"),
    "change_lo": ("95% from", "+.2f"),
    "change_hi": ("to", "+.2f"),
    "published_change": ("published, on its own data", "+.2f"),
    "helped": ("Regions helped", ""),
    "verdict": ("Verdict", ""),
}
_FIGURES = {
    "scenario/fan": "Demand under the scenario",
    "backtest/by_step": "Error and coverage by lead time",
    "exploration/hindsight": "The published forecasts, and what happened",
    "exploration/scatter_1": "Scatter matrices of the first region",
    "exploration/scatter_2": "Scatter matrices of the second region",
    "models/log_linear": "The fit of log_linear",
    "models/genetic": "The fit of the genetic algorithm",
}


def report(study: Study[Annual]) -> None:
    """Write the study's `report.md` from its tables."""

    def table(name: str) -> pd.DataFrame:
        return read_csv(study.layout.table(name))

    settings = study.settings
    scenario = table("scenario").replace({"few_scores": {True: "yes", False: ""}})
    models, published = list(dict.fromkeys(scenario["model"])), study.published
    world = "generated data" if study.generated else "the World Bank's figures"
    sections = [
        "**This is not a reproduction.** The paper does not print its inputs for 1991-2014, and no "
        f"public copy is known. These tables apply its methods to {world} for countries, and to "
        f"{settings.table_name} for other regions. ES70 is the code of the Canary Islands.",
        f"## Scenario for {settings.scenario.region}",
        "Demand in GWh by each model, laid out as the paper's Table 4. Population, GDP and CPI are "
        "those of `annual.scenario` in params.yaml, whose default is an example and no prediction.",
        _markdown_by_year(
            scenario.pivot(index="year", columns="model", values="forecast")[models] / 1e3
        ),
        "The intervals allow for the model's error, and take the scenario itself as certain.",
        markdown_table(scenario, _SCENARIO),
        "## Tested on the future",
        f"{', '.join(settings.backtest_regions)}, pooled. Every model is **given the true future** "
        f"population, GDP and CPI, which flatters those that use them. {EXPLANATION}",
        *leaderboard_sections(table("backtest"), _BACKTEST),
        "MAPE weighs the countries alike. WAPE and RMSE are ruled by the largest.",
        "**MAPE by country**",
        _markdown_by_country(table("backtest_by_series"), table("backtest")),
        "## The paper's forecasts in hindsight",
        "Its Table 4, **as published**: the Canaries' demand in GWh, under its own scenario.",
        _markdown_by_year(pd.DataFrame(published["forecasts"], published["forecast_years"])),
        "That scenario, as published:",
        markdown_table(
            pd.DataFrame({"year": published["forecast_years"], **published["scenario"]}), _DRIVERS
        ),
        "Against the Canaries' net generation (ISTAC, model-transcribed), which is close to the "
        "paper's demand but not the same. `last_value` is ours: it holds 2014 flat.",
        markdown_table(table("hindsight"), _HINDSIGHT),
        "## The paper's protocol",
        "MAPE on the test years, with that on the fitted years in brackets. The test years lie "
        "among the fitted ones, so this measures no forecast.",
    ]
    for inputs, part in table("paper").groupby("inputs", sort=False):
        sections += [f"**{inputs}**", _protocol_table(study, str(inputs), part)]
    sections += _claim_sections(study, table("cpi_claim"))
    fits = table("equations")
    sections += [
        "## The fitted equations",
        f"For {fits['region'].iloc[0]}; [equations.csv](equations.csv) has every region. D is "
        "demand in MWh, P people, G GDP in millions, and I the CPI change in percent. C and "
        "sigma were chosen by cross-validation over the fitted years. The published ones were "
        "chosen on the paper's own data.",
        markdown_table(_select_first_region_fits(study, fits), _FITS),
        "## Collinearity",
        "Variance inflation factors. Above 10, a driver's own coefficient means little.",
        markdown_table(table("collinearity"), _FACTORS),
        "**By period**: the paper finds the collinearity gone in 2006 to 2014, on its own data.",
        markdown_table(table("collinearity_by_period"), _FACTORS | {"period": ("Years", "")}),
    ]
    write_report(study, "Annual: long-term electricity demand", sections, _FIGURES)


def _claim_sections(study: Study[Annual], claim: pd.DataFrame) -> list[str]:
    """Return Markdown blocks on whether the consumer price index (CPI) helps as a regressor.

    `claim` has a row for each model, with its `change`: the test MAPE with CPI less that without
    it. The published change is set beside it.
    """
    nonlinear = study.published["helped_by_cpi"]
    published = pd.Series(
        {
            model: mapes["with_cpi"]["test"] - mapes["without_cpi"]["test"]
            for model, mapes in study.published["mape"].items()
        }
    )
    published[POOLED] = published[nonlinear].mean()
    shown = claim.assign(
        published_change=claim["model"].map(published),
        helped=claim["regions_helped"].astype(str) + " of " + claim["regions"].astype(str),
    )
    return [
        "## Does CPI help?",
        f"The paper's main claim is that it helps the nonlinear models: {', '.join(nonlinear)}. "
        "This is the MAPE on the test years, as a mean over the regions, so a change below zero "
        "is a help. The interval is Student's, from each region's own change, with one seed.",
        markdown_table(shown, _CLAIM),
    ]


def _markdown_by_year(demand: pd.DataFrame) -> str:
    """Format a table of years x models as Markdown, with one decimal."""
    columns = {"year": ("Year", "d")} | {name: (name, ",.1f") for name in demand.columns}
    return markdown_table(demand.reset_index(names="year"), columns)


def _select_first_region_fits(study: Study[Annual], fits: pd.DataFrame) -> pd.DataFrame:
    """Return the first region's fitted equations, beside the published settings of each SVR.

    `fits` has a row for each `model`, `region` and set of `inputs`, with any `equation`, or the
    support vector regression's penalty `c` and kernel width `sigma`. The result adds `published_c`
    and `published_sigma`.
    """
    # Model, region, inputs and source are always there: keep the fits that have anything more.
    fits = fits[fits["region"] == fits["region"].iloc[0]].dropna(thresh=5)
    chosen = [
        study.published["svr"].get(model, {}).get(inputs, {})
        for model, inputs in fits[["model", "inputs"]].to_numpy()
    ]
    published = pd.DataFrame(chosen, fits.index, ["c", "sigma"], float)
    return fits.join(published.add_prefix("published_"))


def _markdown_by_country(scores: pd.DataFrame, pooled: pd.DataFrame) -> str:
    """Return a Markdown table of MAPE by model and country, in the order of the pooled MAPE.

    `scores` has `model, unique_id, mape`, and `pooled` has `model, mape` over all countries.
    """
    wide = scores.pivot_table("mape", "model", "unique_id")
    order = pooled.groupby("model")["mape"].mean().sort_values().index
    columns = {"model": ("Model", "")} | {name: (name, ".2f") for name in wide.columns}
    return markdown_table(wide.loc[order].reset_index(), columns)


def _protocol_table(study: Study[Annual], inputs: str, scores: pd.DataFrame) -> str:
    """Return a Markdown table of test and fit MAPE by model and region, for one set of inputs.

    `inputs` is "with_cpi" or "without_cpi", and `scores` has its `model, region, fit_mape,
    test_mape`.
    """
    format_cell = "{test:.2f} ({fit:.2f})".format
    rows = {name: {"model": name} for name in scores["model"]}
    for model, region, fit, test in scores[["model", "region", "fit_mape", "test_mape"]].to_numpy():
        published = study.published["mape"].get(model, {}).get(inputs)
        rows[model] |= {
            region: format_cell(fit=fit, test=test),
            "published": format_cell(**published) if published else "",
        }
    columns = {name: (name, "") for name in scores["region"]}
    columns = {"model": ("Model", ""), **columns, "published": ("published, on its own data", "")}
    return markdown_table(pd.DataFrame(rows.values()), columns)
