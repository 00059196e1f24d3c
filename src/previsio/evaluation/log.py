"""Past forecasts with their outcomes: a backtest, and all that a `Predictor` learns from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.models.core.model import Curves
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.frequency import in_zone
from previsio.series.panel import Panel
from previsio.series.totals import Groups, group_sums

#: Columns of a stored log.
_DOUBT, _DEPARTURE, _OFFSET = "doubt", "departure_of_", "offset_at_"


@dataclass(frozen=True)
class ForecastLog:
    """One model's forecasts from several origins, and those of the models beside it.

    Its arrays are origins x steps x series.
    """

    #: It holds the outcomes, and has a time for every origin.
    panel: Panel
    #: The first time that each forecast is for.
    origins: pd.DatetimeIndex
    #: The steps before an origin whose values had not been reported yet.
    delay: int
    forecasts: Floats
    #: For each origin, the series for which a simpler method stood in, and its name.
    fallbacks: list[dict[str, str]]
    #: By name, the models that these forecasts were chosen from or are compared with.
    members: Mapping[str, "ForecastLog"] = field(default_factory=dict)
    #: Interval bounds and quantiles, by column name.
    bounds: Mapping[str, Floats] = field(default_factory=dict)
    #: Those of the model's own uncertainty, which no calibration has touched.
    own_bounds: Mapping[str, Floats] = field(default_factory=dict)
    #: Of a mean of several models: how far each one's forecasts lie from it, by name.
    departures: Mapping[str, Floats] = field(default_factory=dict)
    #: The errors that the model expected, beyond those that it had made before. None is zero.
    doubts: Floats | None = None
    #: By percentage, how far the model's own quantiles lie from its forecasts.
    offsets: Mapping[str, Floats] = field(default_factory=dict)
    #: Their weight beside the calibrator's quantiles, if they are one member's. None is 1.
    offset_weights: Floats | None = None
    #: Origins x steps: where too few errors had been seen for the bounds to keep their promise.
    few_scores: Flags | None = None
    #: What the model's fits chose.
    choices: dict[str, float] = field(default_factory=dict)
    #: The loss curves of the last fit.
    curves: Curves = field(default_factory=dict)

    @classmethod
    def empty(cls, panel: Panel, horizon: int) -> "ForecastLog":
        return cls(panel, panel.times[:0], 0, np.zeros((0, horizon, len(panel.ids))), [])

    @property
    def horizon(self) -> int:
        return self.forecasts.shape[1]

    @property
    def is_calibrated(self) -> bool:
        """Whether the calibrator has a part in its quantiles."""
        return not self.offsets or self.offset_weights is not None

    @cached_property
    def positions(self) -> Integers:
        """Those of the origins in the panel."""
        return self.panel.times.get_indexer(self.origins)

    @property
    def last_reported(self) -> Integers:
        """The position of the last value that was known at each origin."""
        return self.positions - self.delay - 1

    @property
    def reporting(self) -> Flags:
        """Origins x series."""
        return self.panel.reporting[self.last_reported]

    @property
    def targets(self) -> Integers:
        """Origins x steps: the position that each forecast is for."""
        return self.positions[:, None] + np.arange(self.horizon)

    @property
    def actuals(self) -> Floats:
        """The raw values that the forecasts are for; NaN in gaps and after the panel's end."""
        last = len(self.panel.times) - 1
        values = self.panel.y[np.minimum(self.targets, last)]
        values[self.targets > last] = np.nan
        return values

    def issued_share(self) -> float:
        """The share of the forecasts whose covariates were forecast too, and not observed."""
        if not (names := [name for name in self.panel.issued if name in self.panel.known]):
            return 0.0
        reach = self.delay + self.horizon
        issued = [self.panel.issued_at(names[0], end + 1, reach) for end in self.last_reported]
        return float(np.mean(~np.isnan(issued)))

    def total(self, name: str) -> "ForecastLog":
        """The sum over the series that report at each origin."""
        return self.only_where(self.reporting[:, None]).summed(
            {name: np.arange(len(self.panel.ids))}
        )

    def summed(self, groups: Groups, most_missing: float = 0) -> "ForecastLog":
        """Each group's sum. Bounds do not add up, so it has none."""
        panel, sums = self.panel.summed(groups, most_missing), group_sums(self.forecasts, groups)
        return ForecastLog(panel, self.origins, self.delay, sums, [{} for _ in self.origins])

    def only(self, kept: Flags) -> "ForecastLog":
        """The flagged series, without the members."""
        if kept.all():
            return replace(self, members={})
        narrow = replace(self, panel=self.panel.only(kept), members={})
        return narrow._mapped(lambda values: values.compress(kept, axis=2))

    def only_where(self, counted: Flags) -> "ForecastLog":
        """With zero for the other forecasts, so that sums leave them out."""
        return replace(self, forecasts=np.where(counted, self.forecasts, 0))

    def without(self, dropped: Flags) -> "ForecastLog":
        """With no forecast where `dropped` says so."""
        return self._mapped(lambda values: np.where(dropped, np.nan, values))

    def clipped(self, least: float | None, most: float | None) -> "ForecastLog":
        if least is None and most is None:
            return self
        return replace(
            self._mapped(lambda values: np.clip(values, least, most)),
            departures=self.departures,
            doubts=self.doubts,
            offsets=self.offsets,
            offset_weights=self.offset_weights,
            members={name: own.clipped(least, most) for name, own in self.members.items()},
        )

    def first_steps(self, steps: int) -> "ForecastLog":
        return replace(self._mapped(lambda values: values[:, :steps]), few_scores=None)

    def since(self, index: int) -> "ForecastLog":
        """Without the first `index` origins."""
        return self.at(np.arange(len(self.origins))[index:])

    def at(self, kept: Integers | Flags) -> "ForecastLog":
        """Only these origins."""
        numbers = np.arange(len(self.origins))[kept]
        return replace(
            replace(self, members={})._mapped(lambda values: values[numbers]),
            origins=self.origins[numbers],
            fallbacks=[self.fallbacks[number] for number in numbers],
            members={name: own.at(numbers) for name, own in self.members.items()},
            few_scores=None if self.few_scores is None else self.few_scores[numbers],
        )

    def on(self, panel: Panel) -> "ForecastLog":
        """With the outcomes and the series of `panel`, and only the origins that lie within it."""
        columns = pd.Index(self.panel.ids).get_indexer(pd.Index(panel.ids))
        origins = in_zone(self.origins, panel.times.tz)
        inside = panel.times.get_indexer(origins) > self.delay
        own = replace(self, panel=panel, origins=origins, members={}).at(inside)
        return replace(
            own._mapped(lambda values: np.where(columns < 0, np.nan, values[..., columns])),
            members={name: member.on(panel) for name, member in self.members.items()},
        )

    def joined(self, other: "ForecastLog") -> "ForecastLog":
        """One model's forecasts from the origins of both, in order, on the panel of `other`."""
        logs = [log for log in (self, other) if len(log.origins)] or [other]
        both = replace(
            other,
            origins=pd.DatetimeIndex(self.origins.append(other.origins)),
            forecasts=np.concatenate([log.forecasts for log in logs]),
            fallbacks=self.fallbacks + other.fallbacks,
            own_bounds=_concatenated([log.own_bounds for log in logs]),
            departures=_concatenated([log.departures for log in logs]),
            doubts=_concatenated([log._learnt for log in logs]).get(_DOUBT),
            offsets=_concatenated([log.offsets for log in logs]),
        )
        return both if both.origins.is_monotonic_increasing else both.at(both.origins.argsort())

    def to_frame(self, whole: bool = False) -> pd.DataFrame:
        """One row per forecast: `unique_id, ds, y, forecast, origin, step`, then the rest.

        The `whole` of it also has what the stack and the calibrator learn from.
        """
        origin, step, series = np.indices(self.forecasts.shape).reshape(3, -1)
        times = self.panel.future(0, int(self.targets.max(initial=0)) + 1).times
        ids, methods = pd.Index(self.panel.ids), np.full(self.forecasts[:, 0].shape, "", object)
        for own, used in zip(methods, self.fallbacks, strict=True):
            if used:
                own[:] = [used.get(name, "") for name in self.panel.ids]
        table = pd.DataFrame(
            {
                "unique_id": ids[series],
                "ds": times[self.positions[origin] + step],
                "y": self.actuals.ravel(),
                "forecast": self.forecasts.ravel(),
                "origin": times[self.positions[origin]],
                "step": step + 1,
                **{name: values.ravel() for name, values in self.bounds.items()},
                **{name: values.ravel() for name, values in self._learnt.items() if whole},
                "fallback": pd.array(methods.ravel(), str)[origin * len(ids) + series],
            }
        )
        if self.few_scores is not None:
            table["few_scores"] = self.few_scores[origin, step]
        return table[table["forecast"].notna()].reset_index(drop=True)

    @classmethod
    def from_frame(
        cls, rows: pd.DataFrame, panel: Panel, origins: pd.DatetimeIndex, horizon: int
    ) -> "ForecastLog":
        """The reverse of `to_frame`, without bounds. It skips other origins and series."""
        origin = origins.get_indexer(pd.DatetimeIndex(rows["origin"]))
        series = pd.Index(panel.ids).get_indexer(pd.Index(rows["unique_id"]))
        kept = (origin >= 0) & (series >= 0) & (rows["step"] <= horizon).to_numpy()
        rows, origin, series = rows[kept], origin[kept], series[kept]

        def array(name: str) -> Floats:
            column: Floats = rows[name].to_numpy()
            values = np.full_like(column, np.nan, shape=(len(origins), horizon, len(panel.ids)))
            values[origin, rows["step"].to_numpy() - 1, series] = column
            return values

        fallbacks: list[dict[str, str]] = [{} for _ in origins]
        named = ((rows["fallback"] != "") & (rows["step"] == 1)).to_numpy()
        for number, name, method in zip(
            origin[named], rows["unique_id"][named], rows["fallback"][named], strict=True
        ):
            fallbacks[number][name] = method

        def arrays(prefix: str) -> dict[str, Floats]:
            return {n.removeprefix(prefix): array(n) for n in rows.columns if n.startswith(prefix)}

        return cls(
            panel,
            origins,
            0,
            array("forecast"),
            fallbacks,
            departures=arrays(_DEPARTURE),
            offsets=arrays(_OFFSET),
            doubts=array(_DOUBT) if _DOUBT in rows else None,
        )

    @property
    def _learnt(self) -> dict[str, Floats]:
        doubts = {} if self.doubts is None else {_DOUBT: self.doubts}
        offsets = {_OFFSET + name: own for name, own in self.offsets.items()}
        return {_DEPARTURE + name: own for name, own in self.departures.items()} | doubts | offsets

    def _mapped(self, change: Callable[[Floats], Floats]) -> "ForecastLog":
        """With `change` applied to the forecasts and bounds, also those of the members."""
        return replace(
            self,
            forecasts=change(self.forecasts),
            bounds={name: change(values) for name, values in self.bounds.items()},
            own_bounds={name: change(values) for name, values in self.own_bounds.items()},
            departures={name: change(values) for name, values in self.departures.items()},
            doubts=None if self.doubts is None else change(self.doubts),
            offsets={name: change(values) for name, values in self.offsets.items()},
            offset_weights=None if self.offset_weights is None else change(self.offset_weights),
            members={name: member._mapped(change) for name, member in self.members.items()},
        )


def _concatenated(tables: list[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The arrays that the first and the last of `tables` both have."""
    names = [name for name in tables[0] if name in tables[-1]]
    return {name: np.concatenate([table[name] for table in tables]) for name in names}
