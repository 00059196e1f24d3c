"""The paper's main claim, that CPI as a third input helps the nonlinear models."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

POOLED = "the nonlinear models"
HELPS, HURTS, UNCLEAR = "CPI helps", "CPI hurts", "no clear effect"


def judge_cpi_claim(scores: pd.DataFrame, nonlinear: Collection[str]) -> pd.DataFrame:
    """Measure how CPI changes each model's test MAPE, and that of the `nonlinear` ones together.

    `scores` has `model, region, inputs, test_mape`. A change is paired within a region, and
    regions are the independent units, as a region's years and models share their errors.
    """
    paired = scores.pivot(index=["model", "region"], columns="inputs", values="test_mape")
    by_model = {name: paired.loc[name] for name in dict.fromkeys(scores["model"])}
    claimed = [by_model[name] for name in nonlinear if name in by_model]
    if claimed:
        by_model = {POOLED: pd.concat(claimed).groupby("region").mean()} | by_model
    return pd.DataFrame({"model": name} | _paired_change(own) for name, own in by_model.items())


def _paired_change(mapes: pd.DataFrame) -> dict[str, Any]:
    """Give the mean change over the regions, with Student's 95% interval. One region has none."""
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
