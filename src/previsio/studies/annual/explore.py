"""How collinear the drivers are, and how the paper's own forecasts fared."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import SubFigure

from previsio.evaluation import scores
from previsio.pipeline.study import Study
from previsio.reporting.canvas import INK, draw_figure, use_thousands_separators
from previsio.runtime.files import write_csv
from previsio.studies.annual.data import split_regions
from previsio.studies.annual.settings import CANARIES, DRIVERS, Annual

_FEWEST_YEARS = 5
_LABELS = {
    "y": "Demand (GWh)",
    "population": "People (1,000)",
    "gdp": "GDP (1,000 m)",
    "cpi": "CPI (%)",
}


def explore(study: Study[Annual]) -> None:
    """Write the drivers' variance inflation factors, and score the paper's own forecasts.

    Those forecasts, for the Canary Islands from 2015 on, are compared with the demand that
    followed.
    """
    layout, factors = study.layout, []
    for number, (region, rows) in enumerate(split_regions(study).items()):
        region_factors = variance_inflation_factors(rows[DRIVERS]).add_prefix("vif_")
        factors.append({"region": region, **region_factors.to_dict()})
        # The report shows the scatter matrices of the first two regions.
        if number < 2:
            _draw_region(study, f"scatter_{number + 1}", region, rows)
    write_csv(pd.DataFrame(factors).assign(source=study.source), layout.table("collinearity"))
    write_csv(_factors_by_period(study), layout.table("collinearity_by_period"))

    # Both sides are published figures, so this table is the same whatever the source.
    forecasts = pd.DataFrame(study.published["forecasts"], study.published["forecast_years"])
    actual = pd.read_csv(CANARIES, comment="#").set_index("year")["demand_mwh"] / 1e3
    forecasts["last_value"] = actual[forecasts.index[0] - 1]
    table = pd.DataFrame({"model": forecasts.columns})
    # Without and with 2020, the year of the pandemic.
    for last in (2019, 2020):
        years = forecasts.loc[:last]
        truth = actual[years.index].to_numpy()
        table[f"mape_2015_{last}"] = [scores.mape(truth, years[name].to_numpy()) for name in years]
    table["data"] = "published forecasts; model-transcribed ISTAC figures"
    write_csv(table, layout.table("hindsight"))
    title = "The published forecasts for the Canaries, and what happened"
    with draw_figure(layout.figure("exploration", "hindsight"), title, generated=False) as figure:
        axes = figure.subplots()
        axes.plot(actual, "o-", color=INK, label="net generation (model-transcribed)")
        axes.plot(forecasts.iloc[:, :-1], label=list(forecasts.columns[:-1]))
        axes.set_ylabel("GWh")
        use_thousands_separators(axes.yaxis)
        figure.legend(loc="outside lower center", ncols=4)


def variance_inflation_factors(drivers: pd.DataFrame) -> pd.Series:
    """Return each column's variance inflation factor. Above 10 is usually called collinear."""
    return pd.Series(np.diag(np.linalg.pinv(drivers.corr().fillna(0))), drivers.columns)


def _factors_by_period(study: Study[Annual]) -> pd.DataFrame:
    """Return each region's variance inflation factors within each of the paper's sub-periods."""
    table_rows = []
    for region, rows in split_regions(study).items():
        for first, last in study.published["sub_periods"]:
            if len(part := rows[rows["year"].between(first, last)]) >= _FEWEST_YEARS:
                years = f"{part['year'].min()}-{part['year'].max()}"
                table_rows.append(
                    [region, years, *variance_inflation_factors(part[DRIVERS]), study.source]
                )
    factors = [f"vif_{name}" for name in DRIVERS]
    return pd.DataFrame(table_rows, columns=["region", "period", *factors, "source"])


def _draw_region(study: Study[Annual], file_stem: str, region: str, rows: pd.DataFrame) -> None:
    """Draw a region's scatter matrix of all years, beside that of the paper's later period.

    `rows` has the region's years, with `year`, the demand `y`, and its drivers: population, GDP and
    CPI.
    """
    path, title = partial(study.layout.figure, "exploration"), f"{region}: demand and its drivers"
    later_rows = rows[rows["year"].between(*study.published["sub_periods"][-1])]
    periods = [rows, later_rows] if _FEWEST_YEARS <= len(later_rows) < len(rows) else [rows]
    with draw_figure(
        path(file_stem), title, study.generated, (1 + 7.5 * len(periods), 8)
    ) as figure:
        parts = figure.subfigures(1, len(periods), squeeze=False)[0]
        for part, period_rows in zip(parts, periods, strict=True):
            part.suptitle(f"{period_rows['year'].min()} to {period_rows['year'].max()}")
            _draw_scatter(part, period_rows)


def _draw_scatter(figure: SubFigure, rows: pd.DataFrame) -> None:
    """Draw the lower triangle of the scatter matrix of demand and its drivers.

    `rows` has a row for each year. Demand, population and GDP are shown divided by 1,000.
    """
    shown = rows[list(_LABELS)] / [1e3, 1e3, 1e3, 1]
    panels = figure.subplots(3, 3, sharex="col", sharey="row")
    for (line, column), axes in np.ndenumerate(panels):
        x, y = list(_LABELS)[column], list(_LABELS)[line + 1]
        axes.set_visible(column <= line)
        axes.plot(shown[x], shown[y], "o", markersize=4)
        axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
        axes.label_outer()
        axes.locator_params(nbins=4)
        if column <= line:
            axes.set_title(f"r = {shown[x].corr(shown[y]):.2f}")
