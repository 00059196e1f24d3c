"""The paper's protocol: scattered test years, in each region, with and without CPI."""

import pandas as pd

from previsio.evaluation import scores
from previsio.figures.canvas import INK, RED, canvas, with_commas
from previsio.models.drivers.regression import fit_regression
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.studies.annual.data import regions as data
from previsio.studies.annual.forecaster import FEWEST_YEARS
from previsio.studies.annual.settings import INPUTS, Annual


def region_rows(study: Study[Annual]) -> dict[str, pd.DataFrame]:
    """Each region's years, with `is_test`."""
    settings, result = study.settings, {}
    rows = data.load(study, settings.regions, "regions")
    for region, own in settings.regions.items():
        years, whole = own or settings.years, rows[rows["unique_id"] == region]
        part = whole[whole["year"].between(years.first, years.last)]
        result[region] = part = part.assign(is_test=part["year"].isin(years.test))
        if not part["is_test"].any() or (~part["is_test"]).sum() < FEWEST_YEARS:
            raise PrevisioError(
                f"params.yaml: annual.regions.{region}: it needs a test year and {FEWEST_YEARS} "
                f"others, and its data runs from {whole['year'].min()} to {whole['year'].max()}. "
                "Give it {first: ..., last: ..., test: [...]} to suit."
            )
    return result


def train(study: Study[Annual], name: str) -> RunRecord:
    settings, tables = study.settings.models[name], []
    for rows in region_rows(study).values():
        fitted = rows[~rows["is_test"]]
        for inputs, columns in INPUTS.items():
            x, y = fitted[columns].to_numpy(), fitted["y"].to_numpy()
            forecast = fit_regression(settings, x, y, study.general.seed)(rows[columns].to_numpy())
            kept = rows[["unique_id", "ds", "y"]].assign(forecast=forecast)
            tables.append(kept.assign(inputs=inputs, is_test=rows["is_test"]))
    predictions = pd.concat(tables, ignore_index=True)
    write_parquet(predictions, study.layout.predictions("paper", name))
    means = _scores(predictions)[["test_mape", "fit_mape"]].mean()
    used = {"method", settings.method.partition("_")[0]}
    return study.record_run(
        "paper",
        name,
        settings.method,
        settings.model_dump(include=used),
        metrics={str(key): value for key, value in means.items()},
        artifacts=[_draw(study, name, predictions)],
    )


def evaluate(study: Study[Annual]) -> None:
    tables = {
        name: _scores(read_parquet(study.layout.predictions("paper", name)))
        for name in study.settings.models
    }
    table = pd.concat(tables, names=["model"]).reset_index("model")
    own = set(data.load(study, [], "regions").query("own")["unique_id"])
    table["data"] = [
        study.settings.table_name if r in own else "World Bank" for r in table["region"]
    ]
    write_csv(table.assign(source=study.source), study.layout.table("paper"))


def _scores(predictions: pd.DataFrame) -> pd.DataFrame:
    def mape(rows: pd.DataFrame) -> float:
        return scores.mape(rows["y"].to_numpy(), rows["forecast"].to_numpy())

    return pd.DataFrame(
        [
            (region, inputs, mape(part[~part["is_test"]]), mape(part[part["is_test"]]))
            for (region, inputs), part in predictions.groupby(["unique_id", "inputs"], sort=False)
        ],
        columns=["region", "inputs", "fit_mape", "test_mape"],
    )


def _draw(study: Study[Annual], name: str, predictions: pd.DataFrame) -> str:
    regions = predictions.groupby("unique_id", sort=False)
    path = study.layout.figure("models", name)
    lines = -(-len(regions) // 4)
    with canvas(path, f"{name}: demand in GWh", study.generated, (14, 1 + 3 * lines)) as figure:
        for number, (region, rows) in enumerate(regions, start=1):
            axes = figure.add_subplot(lines, min(4, len(regions)), number, title=str(region))
            for inputs, part in rows.groupby("inputs", sort=False):
                axes.plot(part["ds"].dt.year, part["forecast"] / 1e3, label=inputs)
            for is_test, colour, label in ((False, INK, "fitted year"), (True, RED, "test year")):
                seen = rows[rows["is_test"] == is_test]
                axes.plot(seen["ds"].dt.year, seen["y"] / 1e3, ".", color=colour, label=label)
            axes.locator_params(axis="x", integer=True, nbins=5)
            with_commas(axes.yaxis)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return path.as_posix()
