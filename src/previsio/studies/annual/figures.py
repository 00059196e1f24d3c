"""What each MLflow run of the study shows: its figure, and the errors that the paper published."""

import math
from pathlib import Path

import pandas as pd

from previsio.pipeline.reports.run_notes import Published
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.canvas import INK, RED, draw_figure, use_thousands_separators
from previsio.reporting.forecast_figures import draw_forecast
from previsio.series.forecast import BOUND_COLUMNS
from previsio.studies.annual import data
from previsio.studies.annual.settings import Annual

_GRID_REMARK = (
    "A grid point's score is its mean over the regions, with and without CPI. Each of those fits "
    "uses the point that is best for it: see the `chosen.` parameters."
)


def published_scores(study: Study[Annual], run: RunRecord) -> Published:
    """Return the paper's MAPEs for the run's model, with and without CPI."""
    return Published(
        {
            f"{inputs}.{years}_mape": value
            for inputs, errors in study.published["mape"].get(run.model, {}).items()
            for years, value in errors.items()
        },
        remark=_GRID_REMARK if run.grid else "",
    )


def draw_fit(study: Study[Annual], run: RunRecord) -> list[Path]:
    """Draw a model's fitted demand beside the observed, by region, and return the figure's path."""
    regions = study.load_predictions(run).groupby("unique_id", sort=False)
    name, path = run.model, study.layout.model_figure(run.table, run.model)
    panel_rows = math.ceil(len(regions) / 4)
    with draw_figure(
        path, f"{name}: demand in GWh", study.generated, (14, 1 + 3 * panel_rows)
    ) as figure:
        for number, (region, rows) in enumerate(regions, start=1):
            axes = figure.add_subplot(panel_rows, min(4, len(regions)), number, title=str(region))
            for inputs, part in rows.groupby("inputs", sort=False):
                axes.plot(part["ds"].dt.year, part["forecast"] / 1e3, label=inputs)
            for is_test, colour, label in ((False, INK, "fitted year"), (True, RED, "test year")):
                seen = rows[rows["is_test"] == is_test]
                axes.plot(seen["ds"].dt.year, seen["y"] / 1e3, ".", color=colour, label=label)
            axes.locator_params(axis="x", integer=True, nbins=5)
            use_thousands_separators(axes.yaxis)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return [path]


def draw_scenario(study: Study[Annual], run: RunRecord) -> list[Path]:
    """Draw each model's fan chart under the scenario, and return the figure's path."""
    region, table = study.settings.scenario.region, study.load_predictions(run)
    rows = data.load_demand(study, [region], "scenario.region")
    path = study.layout.figure("scenario", "fan")
    past = rows[rows["unique_id"] == region]
    models, amounts = study.settings.scenario.models, ["forecast", *BOUND_COLUMNS]
    # Each fan opens from the last observed value.
    fan_start = past.tail(1).assign(**dict.fromkeys(amounts, past["y"].iloc[-1]))
    columns = min(len(models), 4)
    panel_rows = math.ceil(len(models) / columns)
    title, size = f"{region} under the scenario", (3 + 3.3 * columns, 0.8 + 4 * panel_rows)
    with draw_figure(path, title, study.generated, size) as figure:
        panels = figure.subplots(panel_rows, columns, sharey=True, squeeze=False).ravel()
        for axes in panels[len(models) :]:
            axes.remove()
        for axes, name in zip(panels, models, strict=False):
            model_rows = table[table["model"] == name]
            fan = pd.concat([fan_start, model_rows]).set_index("ds")[amounts] / 1e3
            draw_forecast(axes, fan.reset_index(), past.assign(y=past["y"] / 1e3))
            note = "\n(too few past errors to calibrate)" if model_rows["few_scores"].any() else ""
            axes.set_title(name + note)
        figure.supylabel("GWh")
        panels[0].legend(loc="upper left")
    return [path]
