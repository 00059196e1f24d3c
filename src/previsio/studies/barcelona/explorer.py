"""The city and each postal code for the page, all from the stored results."""

import numpy as np
import pandas as pd

from previsio.pipeline.entries import BACKTEST, BACKTEST_TOTAL
from previsio.pipeline.study import Study
from previsio.reporting.page.areas import Areas
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import read_csv, read_parquet
from previsio.series.forecast import BOUND_COLUMNS
from previsio.series.overview import Overview
from previsio.series.quality import add_issues_of_parts
from previsio.studies.barcelona import features
from previsio.studies.barcelona.settings import CITY, Barcelona

_KWH_IN_MWH = 1000


def build_explorer(study: Study[Barcelona]) -> Explorer:
    """Build the page's interactive view of the city and each postal code, in MWh."""
    layout = study.layout
    history, future = features.load_panel(study)
    times = history.append_future(future).times
    forecast = read_csv(layout.table("forecast"))
    model, weather = forecast[["model", "weather"]].iloc[0]
    past_forecasts = pd.concat(
        read_parquet(layout.predictions(table, model)) for table in (BACKTEST, BACKTEST_TOTAL)
    )

    day_ahead = past_forecasts[past_forecasts["step"] <= study.settings.backtest.step]

    def in_mwh_by_position(rows: pd.DataFrame) -> pd.DataFrame:
        """Convert forecasts and bounds from kWh to MWh, and `ds` to a row number of `times`."""
        positions = times.get_indexer(pd.DatetimeIndex(rows["ds"]))
        amounts = rows[["forecast", *BOUND_COLUMNS]] / _KWH_IN_MWH
        return amounts.assign(unique_id=rows["unique_id"], position=positions)

    def read_period_totals(name: str) -> pd.DataFrame:
        """Read the totals and peaks in MWh, over the horizon ("summary") or by day ("days")."""
        table = read_parquet(layout.predictions("forecast/page", name))
        amounts = table.filter(regex="^(total|peak)(_lo_.*|_hi_.*)?$")
        return table.drop(columns=amounts.columns).join(amounts / _KWH_IN_MWH)

    observed_mwh = np.hstack([history.total(CITY).y, history.y]) / _KWH_IN_MWH
    drivers = read_csv(layout.table("drivers"))
    drivers_mwh = drivers.set_index("unique_id").select_dtypes("number") / _KWH_IN_MWH
    # The first driver is the level.
    driver_effects = drivers_mwh.iloc[:, 1:].assign(
        position=times.get_indexer(pd.DatetimeIndex(drivers["ds"]))
    )
    return Explorer(
        "Barcelona's forecast",
        "Barcelona's electricity",
        method=[
            "The forecast is of the days after the data ends, in six-hour slots, by previsio's "
            "own model. It was given Barcelona's holidays, "
            + ("but no future weather." if weather == "none" else f"and the weather's {weather}."),
            "It was tested by forecasting each day of past years, with only the data "
            "that came before. The chart of past forecasts shows those of a day ahead.",
        ],
        tables=Overview(
            times=pd.DataFrame({"ds": times}),
            history=pd.DataFrame(observed_mwh, columns=[CITY, *history.ids]),
            forecast=in_mwh_by_position(forecast),
            past=in_mwh_by_position(day_ahead.reset_index(drop=True)),
            drivers=drivers_mwh.groupby("unique_id").sum().reset_index(),
            scores=_scores_beside_best_baseline(study, model),
            findings=add_issues_of_parts(
                read_csv(layout.table("quality_events")), {CITY: history.ids}
            ),
            summary=read_period_totals("summary"),
            days=read_period_totals("days"),
        ),
        step_drivers=driver_effects.reset_index(),
        unit="MWh",
        total_name=CITY,
        areas=Areas(read_parquet(layout.processed("shapes"))),
        is_generated=study.generated,
    )


def _scores_beside_best_baseline(study: Study[Barcelona], model: str) -> pd.DataFrame:
    """Return a model's backtest scores by series and test, each with the best baseline's WAPE.

    The columns include `unique_id, test, wape, baseline_wape` and `coverage`, that of the 95%
    interval, in percent. `test` is a phrase for the period and the horizon.
    """
    by_code = read_csv(study.layout.table("backtest_by_series"))
    scores = pd.concat(
        [by_code, read_csv(study.layout.table("backtest_city")).assign(unique_id=CITY)]
    )
    scores["test"] = "of " + scores["period"] + ", a " + scores["horizon"] + " ahead"
    baselines = scores[scores["model"].isin(study.models(BACKTEST, "baseline"))]
    best = baselines.groupby(["unique_id", "test"])["wape"].min().rename("baseline_wape")
    model_scores = scores[scores["model"] == model].rename(columns={"coverage_95": "coverage"})
    return model_scores.join(best, on=["unique_id", "test"]).reset_index(drop=True)
