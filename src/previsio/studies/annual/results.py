"""The study's tables, from the stored predictions, and the verdict on the claim about CPI."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from previsio.pipeline.entries import PAPER
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.annual import data
from previsio.studies.annual.paper import score_regions
from previsio.studies.annual.settings import Annual

POOLED = "the nonlinear models"
HELPS, HURTS, UNCLEAR = "CPI helps", "CPI hurts", "no clear effect"
_LEADING_COLUMNS = ["model", "mape", "coverage_80", "coverage_95"]


def judge_cpi_claim(scores: pd.DataFrame, nonlinear: Collection[str]) -> pd.DataFrame:
    """Test whether the consumer price index (CPI), as a regressor, lowers each model's test MAPE.

    `scores` has `model, region, test_mape` and `inputs`, "with_cpi" or "without_cpi". Return a row
    for each model, after one for the mean of the `nonlinear` ones. It has the mean change from
    adding CPI (negative helps), its 95% paired t interval, and a verdict. Regions are the
    independent units, as a region's years and models share their errors.
    """
    paired = scores.pivot(index=["model", "region"], columns="inputs", values="test_mape")
    by_model = {name: paired.loc[name] for name in dict.fromkeys(scores["model"])}
    claimed = [by_model[name] for name in nonlinear if name in by_model]
    if claimed:
        by_model = {POOLED: pd.concat(claimed).groupby("region").mean()} | by_model
    return pd.DataFrame({"model": name} | _paired_change(mapes) for name, mapes in by_model.items())


def evaluate_paper(study: Study[Annual]) -> None:
    """Write the tables that replicate the paper on yearly demand, from the stored fits.

    `paper` has the MAPEs by model, region and set of inputs. `cpi_claim` tests whether the consumer
    price index lowers them. `equations` has each fit's formula, if any, and a support vector
    regression's chosen penalty `c` and kernel parameter `sigma` (scikit-learn's gamma).
    """
    tables = {
        name: score_regions(read_parquet(study.layout.predictions("paper", name)))
        for name in study.models(PAPER)
    }
    table = pd.concat(tables, names=["model"]).reset_index("model")
    own_regions = set(data.load_demand(study, [], "regions").query("own")["unique_id"])
    table["data"] = [
        study.settings.table_name if region_name in own_regions else "World Bank"
        for region_name in table["region"]
    ]
    write_csv(table.assign(source=study.source), study.layout.table("paper"))
    claim = judge_cpi_claim(table, study.published["helped_by_cpi"])
    write_csv(claim.assign(source=study.source), study.layout.table("cpi_claim"))
    fits = table[["model", "region", "inputs"]].reset_index(drop=True)
    params = {name: study.record(PAPER, name).params for name in tables}
    chosen = {
        key: [
            params[model].get(f"chosen.{region}.{inputs}.{key}")
            for model, region, inputs in fits.to_numpy()
        ]
        for key in ("equation", "c", "sigma")
    }
    write_csv(
        fits.join(pd.DataFrame(chosen)).assign(source=study.source), study.layout.table("equations")
    )


def evaluate_backtest(study: Study[Annual]) -> None:
    """Write the backtest's leaderboard, and its error by lead time and by country."""
    forecasts = backtest_tables.read_forecasts(study)
    table = backtest_tables.study_leaderboard(study, forecasts, "mape")
    backtest_tables.write_table(
        study, table.assign(drivers="true future values"), "backtest", _LEADING_COLUMNS
    )
    backtest_tables.write_by_step(study, forecasts, "mape", "Years ahead", study.settings.backtest)
    backtest_tables.write_by_series(study, forecasts)


def _paired_change(mapes: pd.DataFrame) -> dict[str, Any]:
    """Return the mean change in MAPE from adding CPI, with its paired 95% t interval.

    `mapes` has a row for each region, with `with_cpi` and `without_cpi`. The result also has both
    means, the count of regions helped, and the verdict. With one region the bounds are NaN.
    """
    changes = mapes["with_cpi"] - mapes["without_cpi"]
    regions, mean = len(changes), changes.mean()
    half_width = stats.t.ppf(0.975, regions - 1) * changes.sem() if regions > 1 else np.nan
    low, high = mean - half_width, mean + half_width
    return {
        "without_cpi": mapes["without_cpi"].mean(),
        "with_cpi": mapes["with_cpi"].mean(),
        "change": mean,
        "change_lo": low,
        "change_hi": high,
        "regions_helped": int((changes < 0).sum()),
        "regions": regions,
        "verdict": HELPS if high < 0 else HURTS if low > 0 else UNCLEAR,
    }
