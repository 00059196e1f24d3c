"""What is to be forecast: the panel, the known future, the horizon and the limits."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import backtest
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.predictor.task.schedule import Schedule
from previsio.reading.columns.zones import Clock
from previsio.reading.options import Options
from previsio.runtime.arrays import Flags, Floats
from previsio.series.calendars import never_observed, off_turn
from previsio.series.kinds import has_fallen_silent, is_sparse
from previsio.series.panel import Future, Panel
from previsio.series.totals import Groups


@dataclass(frozen=True)
class Task:
    """A panel and the steps to forecast after it. A user's table also brings its options."""

    panel: Panel
    future: Future
    #: A study's own origins, or a slow model's. Without them, the backtest is sized to the panel.
    planned: Schedule | None = None
    #: The sums to add.
    groups: Groups = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    clock: Clock = field(default_factory=Clock)
    #: What was found and assumed in the data.
    notes: list[str] = field(default_factory=list)
    #: The covariates that `--weather` has added.
    weather: Collection[str] = ()
    #: Those over the future, with one past year's weather where no forecast reaches. One a year.
    weather_years: Sequence[Mapping[str, Floats]] = ()
    #: Of each covariate that was made from something else, the name of that, such as its column.
    made_from: Mapping[str, str] = field(default_factory=dict)
    #: What the future lacks, as an error's message. A model can be updated without it.
    lacks: str = ""
    #: The name of the column of values, if there is one for all series.
    target: str = ""
    #: The time of the table's last row, if its rows after the last value hold nothing.
    blank_until: pd.Timestamp | None = None
    #: The table's order of dates and its decimal mark, where its cells showed them.
    settled: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_backtest(cls, panel: Panel, plan: Plan) -> "Task":
        """A study's test on the periods of its plan."""
        future = panel.future(len(panel.times), plan.horizon)
        return cls(panel, future, Schedule.planned(panel, plan))

    @property
    def horizon(self) -> int:
        return len(self.future.times)

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The least and the most that a forecast can be."""
        return self.options.min, self.options.max

    @cached_property
    def schedule(self) -> Schedule:
        return self.planned or Schedule.sized_to(self.panel, self.horizon)

    @cached_property
    def extended(self) -> Panel:
        """The panel, continued through the future."""
        return self.panel.extended(self.future)

    @cached_property
    def baselines(self) -> dict[str, ForecastLog]:
        """Their backtests, which every model is compared with."""
        return {
            name: backtest(
                Baseline(settings), self.extended, self.schedule.origins, self.schedule.plan
            )
            for name, settings in baselines_for(self.panel.frequency).items()
        }

    @cached_property
    def sparse(self) -> Flags:
        """Scattered zeros that a flag explains are closures, and do not make a series sparse."""
        y = self.panel.y
        for values in self.panel.known.values() if (y == 0).any() else ():
            for flag in (values == 0, values == 1):
                closes = ((y == 0) & flag).sum(axis=0) >= 0.9 * (~np.isnan(y) & flag).sum(axis=0)
                y = np.where(flag & closes & (flag.mean(axis=0) < 0.7), np.nan, y)
        return is_sparse(y, self.panel.frequency)

    @property
    def is_mostly_sparse(self) -> bool:
        return bool(self.sparse.mean() >= 0.5)

    @cached_property
    def silent(self) -> list[str]:
        """The series that have had no value for so long that they are not forecast."""
        return np.array(self.panel.ids)[
            has_fallen_silent(self.panel.y, self.panel.frequency)
        ].tolist()

    @cached_property
    def is_wanted(self) -> Flags:
        """Steps x series: which forecasts the output has."""
        return ~self.has_no_value(self.future.times) & ~np.isin(self.panel.ids, self.silent)

    @property
    def has_zone(self) -> bool:
        """Whether its times carry their true zone."""
        return self.panel.times.tz is not None and self.clock.offsets_are_known

    def shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With its times as the user is given them."""
        times = [name for name in ("ds", "origin") if name in rows]
        return rows.assign(**{name: self.clock.shown(rows[name]) for name in times})

    def affordable_for(self, models: Iterable[Forecaster[Any]]) -> "Task":
        """With fewer origins, if one of the models is slow."""
        limits = [own.affordable_origins(own.visible(self.panel), self.horizon) for own in models]
        enough = min(filter(None, limits), default=None)
        return replace(self, planned=self.schedule.thinned(enough)) if enough else self

    def without_weather(self) -> "Task":
        def others(part: Panel | Future) -> dict[str, Floats]:
            return {name: own for name, own in part.known.items() if name not in self.weather}

        panel = replace(self.panel, known=others(self.panel), issued={})
        future = replace(self.future, known=others(self.future))
        options = self.options.model_copy(update={"weather": None})
        return replace(
            self, panel=panel, future=future, options=options, weather=(), weather_years=()
        )

    def has_no_value(self, times: pd.DatetimeIndex) -> Flags:
        """Times x series: those of a kind that the data never has, which are not forecast."""
        for_all = never_observed(self.panel, times)
        return for_all[:, None] | off_turn(self.panel, times)
