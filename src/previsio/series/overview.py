"""The tables that the page of a forecast is drawn from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Overview:
    """A forecast with its history, drivers, scores and faults of the data, ready to be drawn."""

    #: `ds` by the local clock, through the forecast's end. A `position` counts its rows.
    times: pd.DataFrame
    #: A column of values for each series, in the order to offer them.
    history: pd.DataFrame
    #: `unique_id, position, forecast`, and the bounds.
    forecast: pd.DataFrame
    #: The same of earlier forecasts, with at most one for each position.
    past: pd.DataFrame
    #: `unique_id`, then each driver's sum over the forecast, the level first.
    drivers: pd.DataFrame
    #: `unique_id, test, wape, baseline_wape, coverage`, the last at the highest level.
    scores: pd.DataFrame
    #: `unique_id, issue, start, steps`.
    findings: pd.DataFrame
    #: For each series, over the whole forecast: `unique_id, position, steps, total, peak,
    #: peak_position`, bounds such as `total_lo_95`, and `change` and `change_on_year`.
    summary: pd.DataFrame
    #: The same without the changes, for each day. It has no rows for daily or coarser data.
    days: pd.DataFrame
