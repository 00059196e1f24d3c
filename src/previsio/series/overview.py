"""All that the page of a forecast is drawn from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Overview:
    #: `ds` by the local clock, through the forecast's end. A `position` counts its rows.
    times: pd.DataFrame
    #: A column of values for each series, in the order to offer them.
    history: pd.DataFrame
    #: `unique_id, position, forecast`, the bounds, and any running totals.
    forecast: pd.DataFrame
    #: The same of earlier forecasts, with at most one for each position.
    past: pd.DataFrame
    #: `unique_id`, then each driver's sum over the forecast, the level first.
    drivers: pd.DataFrame
    #: `unique_id, test, wape, baseline_wape, coverage`, the last at the highest level.
    scores: pd.DataFrame
    #: `unique_id, issue, start, steps`.
    findings: pd.DataFrame
