"""The leaderboard of several models and the baselines, from one rolling-origin backtest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from previsio.models.baselines import choose_baselines
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import Use, list_families
from previsio.models.pretrained.settings import CHRONOS
from previsio.predictor.catalogue import (
    Pretrained,
    build_model,
    name_models,
    require_libraries,
    require_pretrained_usable,
)
from previsio.predictor.display import DisplayedResult, select_warnings
from previsio.predictor.predictor import Predictor
from previsio.predictor.review import describe_weather_choice
from previsio.predictor.scoring import build_backtest_table, rank_forecasts, tabulate_backtest
from previsio.predictor.task import Task
from previsio.runtime.errors import ModelError, PrevisioError

#: SARIMA fits each series in turn, so with more it would take most of the time.
_MAX_SARIMA_SERIES = 50
_AUTO_WITHOUT_PRETRAINED = "auto_no_pretrained"


@dataclass(frozen=True, repr=False, eq=False)
class Ranking(DisplayedResult):
    """The result of `previsio.backtest`.

    Attributes
    ----------
    scores : pandas.DataFrame
        The leaderboard, the best model first.
    backtest : pandas.DataFrame
        The past forecasts: `model, unique_id, ds, y, forecast, origin, step`, and the bounds.
    notes : list of str
        What was found and assumed in the data.
    verdict : list of str
        Which models were left out, and whether the weather helped.
    errors : dict of str to str
        By the name of each model of yours that failed, why. The others are scored.
    forecast, drivers : pandas.DataFrame
        Empty, as nothing is forecast.
    """

    scores: pd.DataFrame
    backtest: pd.DataFrame
    notes: list[str]
    verdict: list[str]
    errors: dict[str, str]
    forecast: pd.DataFrame = field(default_factory=pd.DataFrame)
    drivers: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def main_scores(self) -> pd.DataFrame:
        """The columns of the leaderboard that are printed."""
        return self.scores.filter(regex="^(model|wape|mae|rmse|mase|coverage_.*|skill.*)$")

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        heading = f"Backtest of {len(self.scores)} models, the best first."
        return heading, [*select_warnings(self.notes), *self.verdict], self.main_scores


def rank_models(
    task: Task,
    requested: Iterable[Any] | Mapping[str, Any] | None,
    levels: Sequence[float],
    pretrained: Pretrained = False,
) -> Ranking:
    """Backtest the `requested` models and the baselines from the same origins, and rank them.

    By default, it takes every model that suits the table and is installed. A default model that
    refuses the data, or a user's own that fails, is left out with a line in the verdict.
    """
    panel = task.panel
    verdict: list[str] = []
    if isinstance(requested, list | tuple | Mapping) and not requested:
        requested = None
    if requested is None:
        models = _build_default_models(task, pretrained, verdict)
    else:
        models = _build_requested_models(task, requested, pretrained)

    task = task.thin_origins_for(models.values())
    plan = task.schedule.plan
    baselines = task.baseline_logs if len(task.schedule.origins) else {}
    forecasts = {
        name: tabulate_backtest(log, task, plan.warm_up, levels) for name, log in baselines.items()
    }
    if not forecasts or forecasts["last_value"].empty:
        raise PrevisioError(f"{len(panel.times)} times are too few for a backtest. Use more data.")

    errors = {}
    for name, model in models.items():
        try:
            log = Predictor(task.horizon, model=model).backtest_task(task, name)
        except ModelError as error:
            errors[name] = str(error)
        except PrevisioError as error:
            if requested is not None or (pretrained and name == "auto"):
                raise
            verdict.append(f"{name} is left out. {error}")
        else:
            forecasts[name] = tabulate_backtest(log, task, plan.warm_up, levels)
            verdict += describe_weather_choice(name, log.members, task)
    if errors and len(errors) == len(models):
        raise ModelError("\n".join(errors.values()))
    verdict += [f"{name} is left out. {error}" for name, error in errors.items()]
    scores = rank_forecasts(forecasts, task, plan)
    return Ranking(scores, build_backtest_table(forecasts, task), task.notes, verdict, errors)


def _build_default_models(
    task: Task, pretrained: Pretrained, verdict: list[str]
) -> dict[str, Forecaster[Any]]:
    """Build the models that are ranked unasked, and say in `verdict` why any is left out."""
    frequency = task.panel.frequency
    names = list_families(Use.RANKED)
    require_pretrained_usable(pretrained, names)
    models = {}
    for name in names:
        if name == "sarima" and len(task.panel.ids) > _MAX_SARIMA_SERIES:
            verdict.append(
                "sarima is left out, as it fits each series in turn. --model sarima runs it."
            )
            continue
        try:
            require_libraries(name)
        except PrevisioError as error:
            verdict.append(f"{name} is left out. {error}")
        else:
            models[name] = build_model(name, name, frequency, pretrained)
    if pretrained:
        models[CHRONOS] = build_model(CHRONOS, CHRONOS, frequency, pretrained)
        models[_AUTO_WITHOUT_PRETRAINED] = build_model("auto", "auto", frequency)
    return models


def _build_requested_models(
    task: Task, requested: Iterable[Any] | Mapping[str, Any], pretrained: Pretrained
) -> dict[str, Forecaster[Any]]:
    """Build the user's choice of models by name, without the baselines, which are always ranked."""
    frequency = task.panel.frequency
    choices = name_models(requested)
    for name in choices.keys() & choose_baselines(frequency).keys():
        if choices.pop(name) != name:
            raise PrevisioError(f"{name} is the name of a baseline. Give your model another.")
    require_pretrained_usable(pretrained, choices.values())
    return {
        name: build_model(name, model, frequency, pretrained) for name, model in choices.items()
    }
