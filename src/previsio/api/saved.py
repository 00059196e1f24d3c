"""A fitted `auto` with its past forecasts, which calibrate its intervals on newer data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.api.holdout import Holdout
from previsio.api.problem import Problem
from previsio.evaluation.backtest import Backtest, backtest
from previsio.models.auto.model import Auto
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, read_json, read_parquet, write_json, write_parquet
from previsio.series.panel import Future, Panel

_DESCRIPTION, _FORECASTS, _FORMAT = "previsio_model.json", "forecasts.parquet", 1


def require_free(folder: Path) -> None:
    """Saving replaces the folder whole."""
    if Path.cwd().is_relative_to(folder.resolve()):
        raise PrevisioError(f"{folder} holds the folder that you are in. Choose a new folder.")
    held = {path.name for path in folder.iterdir()} - {".DS_Store"} if folder.is_dir() else set()
    is_model = _DESCRIPTION in held and held <= {_DESCRIPTION, _FORECASTS, "auto"}
    if folder.is_file() or (held and not is_model):
        raise PrevisioError(
            f"{folder} holds something other than a saved model. Choose a new folder."
        )


def save_model(model: Auto, problem: Problem, result: Backtest, folder: Path) -> None:
    require_free(folder)
    description = {
        "freq": problem.panel.frequency.offset.freqstr,
        "horizon": problem.horizon,
        **({"weather": problem.options.weather} if problem.weather else {}),
        "fitted_until": _utc(problem.panel.times[-1:])[0].isoformat(),
    }
    with atomic(folder) as draft:
        model.save(draft / "auto")
        write_parquet(
            result.to_frame()[["unique_id", "origin", "step", "forecast"]], draft / _FORECASTS
        )
        write_json(description, draft / _DESCRIPTION, _FORMAT)


def reuse_model(folder: Path, holdout: Holdout) -> tuple[Auto, Problem, Backtest]:
    """Forecasts from every origin that the model was not fitted on, the one after the data last."""
    if not (folder / _DESCRIPTION).is_file():
        raise PrevisioError(f"{folder} is not a saved model. Make one with --save.")
    stored, model = read_json(folder / _DESCRIPTION, _FORMAT), Auto.load(folder / "auto")
    problem, until = (
        _with_absent_categories(holdout.problem, model),
        pd.Timestamp(stored["fitted_until"]),
    )
    _require_fit(folder, problem, model, stored["freq"], stored["horizon"])
    if stored.get("weather", problem.options.weather) != problem.options.weather:
        problem.notes.append(
            f"WARNING: {folder} was fitted and tested on the weather of {stored['weather']}."
        )
    panel, end = problem.panel.extended(problem.future), len(problem.panel.times)
    seen = int(np.count_nonzero(_utc(panel.times) <= until))
    if seen > end:
        raise PrevisioError(
            f"{folder} was fitted on data later than this. Give data up to {until} at least."
        )
    origins = np.array([*holdout.origins[holdout.origins > seen], end])
    result = backtest(model, panel, origins, holdout.plan, fit=False)

    past = read_parquet(folder / _FORECASTS)
    past["origin"] = _utc(panel.times).get_indexer(_utc(pd.DatetimeIndex(past["origin"])))
    earlier = np.unique(past["origin"][past["origin"].between(1, origins[0] - 1)])
    keys = pd.MultiIndex.from_product([earlier, range(1, problem.horizon + 1), panel.ids])
    values = (
        past[past["origin"] > 0]
        .set_index(["origin", "step", "unique_id"])["forecast"]
        .reindex(keys)
    )
    forecasts = values.to_numpy().reshape(len(earlier), problem.horizon, len(panel.ids))
    before = replace(result, origins=earlier, forecasts=forecasts, fallbacks=[{} for _ in earlier])
    return model, problem, before.followed_by(result)


def _with_absent_categories(problem: Problem, model: Auto) -> Problem:
    """A category or a holiday that the model knows, and that this data lacks, never occurs."""
    columns = {name.partition("=")[0] for name in problem.panel.known if "=" in name}
    absent = [
        name
        for name in model.spec.known
        if name not in problem.panel.known and name.partition("=")[0] in columns
    ]

    def completed(part: Panel | Future) -> dict[str, Floats]:
        return {**part.known, **dict.fromkeys(absent, np.zeros((len(part.times), 1)))}

    panel = replace(problem.panel, known=completed(problem.panel))
    return replace(
        problem, panel=panel, future=replace(problem.future, known=completed(problem.future))
    )


def _require_fit(folder: Path, problem: Problem, model: Auto, freq: str, horizon: int) -> None:
    panel, spec = problem.panel, model.spec
    lacking = [name for name in spec.known if name not in panel.known]
    lacking += [name for name in spec.past if name not in {**panel.known, **panel.past}]
    if (found := panel.frequency.offset.freqstr) != freq:
        reason = f"at the frequency '{freq}', and this data is at '{found}'"
    elif problem.horizon > horizon:
        reason = f"for {horizon} steps, not {problem.horizon}. Lower the horizon"
    elif lacking:
        reason = (
            f"with {', '.join(lacking)}. Give the same columns, --future, --holidays and --weather"
        )
    else:
        model.settings = model.settings.model_copy(
            update={"known_ahead": spec.known, "past_only": spec.past}
        )
        return
    raise PrevisioError(f"{folder} was fitted {reason}. Or fit anew, without --load.")


def _utc(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times.tz_convert(None) if times.tz else times
