"""The leaderboard of several models on one task."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from previsio.models.baselines import baselines_for
from previsio.models.core.registry import Use, families
from previsio.models.pretrained.settings import CHRONOS
from previsio.predictor.catalogue import Pretrained, build_model, named_models, require_a_taker
from previsio.predictor.display import Shown, warnings_among
from previsio.predictor.predictor import Predictor
from previsio.predictor.review import weather_verdict
from previsio.predictor.scoring import past_table, ranked, rows_of
from previsio.predictor.task import Task
from previsio.runtime.errors import ModelError, PrevisioError

_MOST_SARIMA_SERIES = 50
_PLAIN_AUTO = "auto_no_pretrained"


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(Shown):
    """What `previsio.backtest` gives."""

    #: The leaderboard, the best model first.
    scores: pd.DataFrame
    #: The past forecasts: `model, unique_id, ds, y, forecast, origin, step`, and the bounds.
    backtest: pd.DataFrame
    #: What was found and assumed in the data.
    notes: list[str]
    #: Which models were left out, and whether the weather helped.
    verdict: list[str]
    #: By the name of each model of the user's that failed, why. The others are scored.
    errors: dict[str, str]
    #: These two are empty, as nothing is forecast.
    forecast: pd.DataFrame = field(default_factory=pd.DataFrame)
    drivers: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def main_scores(self) -> pd.DataFrame:
        return self.scores.filter(regex="^(model|wape|mae|rmse|mase|coverage_.*|skill.*)$")

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        heading = f"Backtest of {len(self.scores)} models, the best first."
        return heading, [*warnings_among(self.notes), *self.verdict], self.main_scores


def rank_models(
    task: Task,
    given: Iterable[Any] | Mapping[str, Any] | None,
    levels: Sequence[float],
    pretrained: Pretrained = False,
) -> Ranking:
    """Without `given`, every model that suits the table."""
    panel, said, errors = task.panel, [], {}
    is_chosen = bool(given) if isinstance(given, list | tuple | Mapping) else given is not None
    asked = named_models(given if is_chosen and given is not None else families(Use.RANKED))
    for name in asked.keys() & baselines_for(panel.frequency).keys():
        if asked.pop(name) != name:
            raise PrevisioError(f"{name} is the name of a baseline. Give your model another.")
    require_a_taker(pretrained, asked.values())
    asked |= {CHRONOS: CHRONOS} if pretrained and not is_chosen else {}
    models = {
        name: build_model(name, model, panel.frequency, pretrained) for name, model in asked.items()
    }
    if pretrained and not is_chosen:
        models[_PLAIN_AUTO] = build_model("auto", "auto", panel.frequency)
    task = task.affordable_for(models.values())
    plan = task.schedule.plan
    baselines = task.baselines if len(task.schedule.origins) else {}
    forecasts = {name: rows_of(log, task, plan.warm_up, levels) for name, log in baselines.items()}
    if not forecasts or forecasts["last_value"].empty:
        raise PrevisioError(f"{len(panel.times)} times are too few for a backtest. Use more data.")
    if not is_chosen and len(panel.ids) > _MOST_SARIMA_SERIES:
        del models["sarima"]
        said.append("sarima is left out, as it fits each series in turn. --model sarima runs it.")
    for name, model in models.items():
        try:
            log = Predictor(task.horizon, model=model).backtest_task(task, name)
        except ModelError as error:
            errors[name] = str(error)
        except PrevisioError as error:
            if is_chosen or (pretrained and name == "auto"):
                raise
            said.append(f"{name} is left out. {error}")
        else:
            forecasts[name] = rows_of(log, task, plan.warm_up, levels)
            said += weather_verdict(name, log.members, task)
    if errors and len(errors) == len(models):
        raise ModelError("\n".join(errors.values()))
    said += [f"{name} is left out. {error}" for name, error in errors.items()]
    scores = ranked(forecasts, task, plan)
    return Ranking(scores, past_table(forecasts, task), task.notes, said, errors)
