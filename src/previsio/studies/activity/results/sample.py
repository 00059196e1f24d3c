"""Whether a run's people and days are the thesis's, which decides if its errors can be judged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsio.pipeline.reports.verdicts import MARGINS, OTHER_DATA, THESIS_SAMPLE, judge_error

#: The folds start on the thesis's first day, and their means are only near its.
SIMILAR_SAMPLE = "the thesis's days, with other means"
#: The thesis's folds differ from each other by up to 12%, so other people or days miss this.
MEAN_TOLERANCE = 0.01
#: The same people with other days dropped stay within this. Errors grow with the means.
_SIMILAR_TOLERANCE = 0.15


def identify_sample(
    first_day: pd.Timestamp, fold_means: Sequence[float], published: Mapping[str, Any]
) -> str:
    """Compare the folds' first day, and each one's mean two-hour total, with the thesis's."""
    published_means = published["fold_means"]
    if first_day != pd.Timestamp(published["first_day"]) or len(fold_means) != len(published_means):
        return OTHER_DATA
    largest_difference = np.abs(np.divide(fold_means, published_means) - 1).max()
    if largest_difference <= MEAN_TOLERANCE:
        return THESIS_SAMPLE
    return SIMILAR_SAMPLE if largest_difference <= _SIMILAR_TOLERANCE else OTHER_DATA


def judge_total_mae(error: float, published: float | None, sample: str) -> str:
    """Give one seed's verdict. `error` is NaN if it diverged, and a rule has no published one."""
    if published is None:
        return ""
    if sample == OTHER_DATA:
        return OTHER_DATA
    verdict = judge_error([] if np.isnan(error) else [error], published, MARGINS["activity"])
    return verdict if sample == THESIS_SAMPLE else f"{verdict}, on another sample"
