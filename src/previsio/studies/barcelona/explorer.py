"""What the page's map shows for the city and each postal code, all from the stored results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from previsio.pipeline.entries import BACKTEST, BACKTEST_TOTAL
from previsio.pipeline.study import Study
from previsio.runtime.files import read_csv, read_parquet
from previsio.series.intervals import BOUNDS
from previsio.studies.barcelona.data import panel
from previsio.studies.barcelona.settings import CITY, SLOT_HOURS, Barcelona

_AMOUNTS = ["y", "forecast", *BOUNDS]
_PAST_DAYS, _MAP_WIDTH = 14, 1000


def explorer(study: Study[Barcelona]) -> dict[str, Any]:
    layout, plan = study.layout, study.settings.backtest
    forecast = read_csv(layout.table("forecast"))
    forecast["ds"], (model, weather) = (
        pd.to_datetime(forecast["ds"]),
        forecast[["model", "weather"]].iloc[0],
    )
    drivers = read_csv(layout.table("drivers")).groupby("unique_id").sum(numeric_only=True)
    past = pd.concat(
        read_parquet(layout.predictions(table, model)) for table in (BACKTEST, BACKTEST_TOTAL)
    )
    past = past[
        (past["step"] <= plan.step)
        & (past["ds"] > past["ds"].max() - pd.Timedelta(days=_PAST_DAYS))
    ]
    history = panel.load(study)[0]
    seen = pd.DataFrame(history.y, history.times, history.ids)
    seen[CITY] = history.total(CITY).y[:, 0]
    scores = pd.concat(
        [
            read_csv(layout.table("backtest_by_series")),
            read_csv(layout.table("backtest_city")).assign(unique_id=CITY),
        ]
    )
    outlines, view = _outlines(read_parquet(layout.processed("shapes")))
    totals = forecast.groupby("unique_id", sort=False)["forecast"].sum() / 1e3
    low, high = totals.drop(CITY).agg(["min", "max"])
    series = [
        {
            "name": f"All {len(totals) - 1} codes" if code == CITY else code,
            "total": round(totals[code], 1),
            "outline": outlines.get(code, ""),
            "colour": _colour((totals[code] - low) / (high - low or 1)),
            "ahead": _columns(
                pd.concat(
                    [
                        seen[code].tail(plan.horizon).rename("y").rename_axis("ds").reset_index(),
                        rows,
                    ]
                )
            ),
            "past": _columns(past[past["unique_id"] == code], past["ds"]),
            "drivers": _shares(drivers.loc[code]),
            "scores": _score_rows(scores[scores["unique_id"] == code], model, study),
        }
        for code in totals.index
        for rows in [forecast[forecast["unique_id"] == code]]
    ]
    first, last = forecast["ds"].min(), forecast["ds"].max()
    return {
        "title": f"Barcelona's electricity, {first.day} {first:%B} to {last.day} {last:%B %Y}",
        "subtitle": f"The days after the data ends, by {model}. Future weather: {weather}.",
        "view": view,
        "ramp": [_colour(share) for share in np.linspace(0, 1, 6)],
        "scale": [f"{low:,.0f}", f"{high:,.0f} MWh"],
        "series": series,
    }


def _colour(share: float) -> str:
    return to_hex(colormaps["YlOrRd"](0.1 + 0.8 * share))


def _outlines(shapes: pd.DataFrame) -> tuple[dict[str, str], str]:
    """Each code's SVG path, and the view that holds them all."""
    x = (shapes["longitude"] - shapes["longitude"].min()) * np.cos(
        np.radians(shapes["latitude"].mean())
    )
    y = shapes["latitude"].max() - shapes["latitude"]
    x, y = ((_MAP_WIDTH * part / x.max()).round().astype(int) for part in (x, y))
    rings = (x.astype(str) + "," + y.astype(str)).groupby([shapes["unique_id"], shapes["ring"]])
    paths = rings.agg(lambda points: f"M{' '.join(points)}Z").groupby("unique_id").agg("".join)
    return {
        str(code): path for code, path in paths.items()
    }, f"-10 -10 {x.max() + 20} {y.max() + 20}"


def _columns(rows: pd.DataFrame, span: pd.Series | None = None) -> dict[str, list[Any]]:
    """In MWh on a full grid, with None in the gaps."""
    span = rows["ds"] if span is None else span
    times = pd.date_range(span.min(), span.max(), freq=f"{SLOT_HOURS}h")
    values = (rows.set_index("ds")[_AMOUNTS].reindex(times) / 1e3).round(2)
    columns = {
        name: [None if np.isnan(v) else v for v in values[name].tolist()] for name in _AMOUNTS
    }
    return {"ds": times.strftime("%Y-%m-%dT%H:%M").tolist(), **columns}


def _shares(sums: Any) -> list[tuple[str, float]]:
    """Each driver as a percentage of the first, the recent level."""
    shares = (100 * sums.iloc[1:] / (sums.iloc[0] or 1)).round(1) + 0.0
    return list(shares.sort_values(key=abs, ascending=False).items())


def _score_rows(scores: pd.DataFrame, model: str, study: Study[Barcelona]) -> list[list[str]]:
    rows = []
    for (period, horizon), part in scores.groupby(["period", "horizon"], sort=False):
        own = part[part["model"] == model].iloc[0]
        best = part[part["model"].isin(study.models(BACKTEST, "baseline"))]["wape"].min()
        rows.append(
            [
                f"{period}, a {horizon} ahead",
                f"{own['wape']:.1f}%",
                f"{best:.1f}%",
                f"{own['coverage_95']:.1f}%",
            ]
        )
    return rows
