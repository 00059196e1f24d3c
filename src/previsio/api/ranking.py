"""The leaderboard of several models on one problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from previsio.api.catalogue import build_model, named_models
from previsio.api.holdout import Holdout
from previsio.api.result import Result, past_rows
from previsio.models.baselines import baselines_for
from previsio.models.core.registry import Use, families
from previsio.runtime.errors import ModelError, PrevisioError

_MOST_SARIMA_SERIES = 50


def rank_models(holdout: Holdout, given: Iterable[Any] | Mapping[str, Any] | None) -> Result:
    """Without `given`, every model that suits the table."""
    panel, said, errors = holdout.problem.panel, [], {}
    is_chosen = bool(given) if isinstance(given, list | tuple | Mapping) else given is not None
    asked = named_models(given if is_chosen and given is not None else families(Use.RANKED))
    for name in asked.keys() & baselines_for(panel.frequency).keys():
        if asked.pop(name) != name:
            raise PrevisioError(f"{name} is the name of a baseline. Give your model another.")
    models = {name: build_model(name, model, panel.frequency) for name, model in asked.items()}
    forecasts = holdout.baseline_forecasts() if len(holdout.origins) else {}
    if not forecasts or forecasts["last_value"].empty:
        raise PrevisioError(f"{len(panel.times)} times are too few for a backtest. Use more data.")
    if not is_chosen and len(panel.ids) > _MOST_SARIMA_SERIES:
        del models["sarima"]
        said.append("sarima is left out, as it fits each series in turn. --model sarima runs it.")
    for name, model in models.items():
        try:
            tested = holdout.tested(model, name)
        except ModelError as error:
            errors[name] = str(error)
        except PrevisioError as error:
            if is_chosen:
                raise
            said.append(f"{name} is left out. {error}")
        else:
            forecasts[name] = holdout.scored(holdout.with_stand_ins(model, tested.past))
            said += tested.verdict
    if errors and len(errors) == len(models):
        raise ModelError("\n".join(errors.values()))
    said += [f"{name} is left out. {error}" for name, error in errors.items()]
    scores, past = holdout.leaderboard(forecasts), past_rows(holdout, forecasts)
    return Result(pd.DataFrame(), scores.copy, holdout.problem.notes, said, past, errors)
