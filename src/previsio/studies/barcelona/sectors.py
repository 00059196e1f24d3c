"""Each code's forecast, shared among its sectors. Only live data has those."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import calibrated
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.reading.layouts.slots import sector_series
from previsio.series import windows
from previsio.series.panel import Panel
from previsio.series.totals import group_sums
from previsio.studies.barcelona.settings import CITY


def sector_forecast(
    sectors: pd.DataFrame, by_code: ForecastLog, protocol: Protocol
) -> pd.DataFrame:
    """The last origin's rows for each sector of the city and of each code, with their intervals.

    A sector's share is the one that it had at the same slot of the last four weeks.
    """
    rows, levels = sector_series(sectors[sectors["unique_id"].isin(by_code.panel.ids)])
    levels, grid = levels.sort_index(), by_code.panel
    y = rows.pivot(index="ds", columns="unique_id", values="y").reindex(grid.times)[levels.index]
    panel = Panel(levels.index.tolist(), grid.times, grid.frequency, y.to_numpy())
    profile = Baseline(BaselineSettings(method="seasonal_profile", window=4))
    usual = backtest(profile, panel, by_code.positions, protocol)
    codes = pd.Index(grid.ids).get_indexer(pd.Index(levels["code"]))
    counted = (usual.reporting & by_code.reporting[:, codes])[:, None]
    weights = usual.only_where(counted).forecasts + 1e-9 * counted
    sums = group_sums(
        weights, {code: np.flatnonzero(codes == n) for n, code in enumerate(grid.ids)}
    )
    shared = by_code.forecasts[..., codes] * windows.divided(weights, sums[..., codes])
    parts = replace(usual, forecasts=np.where(counted, shared, np.nan))
    in_city = {
        f"{CITY}/{name}": np.asarray(own) for name, own in levels.groupby("sector").indices.items()
    }
    city = parts.only_where(counted).summed(in_city)
    tables = [calibrated(own).since(-1).to_frame() for own in (city, parts)]
    return pd.concat(table.sort_values(["unique_id", "ds"]) for table in tables)
