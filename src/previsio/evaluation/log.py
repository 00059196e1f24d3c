"""`ForecastLog`: past forecasts with their outcomes.

It is the result of a backtest, and all that the stack and the calibrator learn from.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.models.core.model import Curves
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.frequency import convert_to_zone
from previsio.series.panel import Panel
from previsio.series.totals import Groups, sum_by_group

# The columns of a stored log. A member's name, or a percentage, follows each prefix.
_DOUBT_COLUMN = "doubt"
_DEPARTURE_PREFIX = "departure_of_"
_OFFSET_PREFIX = "offset_at_"


@dataclass(frozen=True)
class ForecastLog:
    """One model's forecasts from several origins, and those of the models beside it.

    Its arrays are origins x steps x series.
    """

    #: The data, which holds the outcomes and has a time for every origin.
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
    #: The bounds that the model itself gave, by column name, before any calibration.
    own_bounds: Mapping[str, Floats] = field(default_factory=dict)
    #: Of a mean of several models: how far each one's forecasts lie from it, by name.
    #: It is NaN where that one abstained.
    departures: Mapping[str, Floats] = field(default_factory=dict)
    #: Extra standard deviations that the model expects, beyond its past errors. None is zero.
    doubts: Floats | None = None
    #: By percentage, how far the model's own quantiles lie from its forecasts.
    offsets: Mapping[str, Floats] = field(default_factory=dict)
    #: The offsets' weight beside the calibrator's quantiles, if they are one member's. None is 1.
    offset_weights: Floats | None = None
    #: How far the forecasts, as expected values, lie above the medians. None if they are not
    #: known to be either.
    skews: Floats | None = None
    #: From 0 to 1, how far each forecast leans on a year that has been seen. None is 0.
    yearly_shares: Floats | None = None
    #: Origins x steps: where too few errors had been seen for the bounds' nominal coverage.
    few_scores: Flags | None = None
    #: What the model's fits chose.
    choices: dict[str, float] = field(default_factory=dict)
    #: The loss curves of the last fit.
    curves: Curves = field(default_factory=dict)

    @classmethod
    def empty(cls, panel: Panel, horizon: int) -> "ForecastLog":
        """Return a log on `panel` that has no origins yet."""
        return cls(panel, panel.times[:0], 0, np.zeros((0, horizon, len(panel.ids))), [])

    @property
    def horizon(self) -> int:
        """The number of steps in each forecast."""
        return self.forecasts.shape[1]

    @property
    def medians(self) -> Floats:
        """The forecasts without any move for skewed errors. Intervals are built around these."""
        return self.forecasts if self.skews is None else self.forecasts - self.skews

    @property
    def is_calibrated(self) -> bool:
        """Whether its quantiles are at least partly calibrated, and not only the model's own."""
        return not self.offsets or self.offset_weights is not None

    @cached_property
    def origin_rows(self) -> Integers:
        """Each origin's row number in the panel."""
        return self.panel.times.get_indexer(self.origins)

    @property
    def last_reported_rows(self) -> Integers:
        """For each origin, the panel's row of the last value that had been reported."""
        return self.origin_rows - self.delay - 1

    @property
    def is_reporting(self) -> Flags:
        """Origins x series: whether the series was still reporting values at that origin."""
        return self.panel.is_reporting[self.last_reported_rows]

    @property
    def target_rows(self) -> Integers:
        """Origins x steps: the panel's row that each forecast is for."""
        return self.origin_rows[:, None] + np.arange(self.horizon)

    @property
    def actuals(self) -> Floats:
        """The outcomes, as origins x steps x series; NaN in gaps and after the panel's end."""
        last = len(self.panel.times) - 1
        values = self.panel.y[np.minimum(self.target_rows, last)]
        values[self.target_rows > last] = np.nan
        return values

    def compute_issued_share(self) -> float:
        """Return the fraction of forecast steps whose covariates were forecast too, not observed.

        An *issued* value is a covariate's archived forecast, such as a weather forecast. Only the
        first known covariate that has any is checked. Without one, the result is 0.
        """
        names = [name for name in self.panel.issued if name in self.panel.known]
        if not names:
            return 0.0
        steps = self.delay + self.horizon
        issued = [
            self.panel.select_issued(names[0], end + 1, steps) for end in self.last_reported_rows
        ]
        return float(np.mean(~np.isnan(issued)))

    def sum_all_series(self, name: str) -> "ForecastLog":
        """Return a log of one series, `name`: the sum of those that report at each origin."""
        all_series = np.arange(len(self.panel.ids))
        return self.zero_uncounted(self.is_reporting[:, None]).sum_groups({name: all_series})

    def sum_groups(self, groups: Groups, most_missing: float = 0) -> "ForecastLog":
        """Return a log with a series for each group's sum, and no bounds, which do not add up.

        `groups` has the column numbers by name. Up to the share `most_missing` of a summed outcome
        may be filled in from a season earlier.
        """
        panel = self.panel.sum_groups(groups, most_missing)
        sums = sum_by_group(self.forecasts, groups)
        return ForecastLog(panel, self.origins, self.delay, sums, [{} for _ in self.origins])

    def select_series(self, is_selected: Flags) -> "ForecastLog":
        """Return the log of the flagged series only, without its members."""
        if is_selected.all():
            return replace(self, members={})
        selected = replace(self, panel=self.panel.select_series(is_selected), members={})
        return selected._map_arrays(lambda values: values.compress(is_selected, axis=2))

    def zero_uncounted(self, counted: Flags) -> "ForecastLog":
        """Return the log with zero for each forecast that is not `counted`, so that sums skip it.

        `counted` is broadcastable to origins x steps x series. Only `forecasts` changes.
        """
        return replace(self, forecasts=np.where(counted, self.forecasts, 0))

    def mask_forecasts(self, dropped: Flags) -> "ForecastLog":
        """Return the log with NaN in every array where `dropped` is true, members included.

        `dropped` is broadcastable to origins x steps x series.
        """
        return self._map_arrays(lambda values: np.where(dropped, np.nan, values))

    def clip_to_limits(self, least: float | None, most: float | None) -> "ForecastLog":
        """Return the log with forecasts and bounds clipped to these limits. None is no limit."""
        if least is None and most is None:
            return self
        return replace(
            self._map_arrays(lambda values: np.clip(values, least, most)),
            # These are distances and weights, not values, so they stay unclipped.
            departures=self.departures,
            doubts=self.doubts,
            offsets=self.offsets,
            offset_weights=self.offset_weights,
            skews=self.skews,
            yearly_shares=self.yearly_shares,
            members={
                name: member.clip_to_limits(least, most) for name, member in self.members.items()
            },
        )

    def cut_horizon(self, steps: int) -> "ForecastLog":
        """Return the log cut to a horizon of `steps`."""
        return replace(self._map_arrays(lambda values: values[:, :steps]), few_scores=None)

    def drop_first_origins(self, index: int) -> "ForecastLog":
        """Return the log without its first `index` origins."""
        return self.select_origins(np.arange(len(self.origins))[index:])

    def select_last_origin(self) -> "ForecastLog":
        """Return the log of its latest forecast alone."""
        return self.select_origins(np.array([-1]))

    def select_origins(self, selection: Integers | Flags) -> "ForecastLog":
        """Return the log at some of its origins, given by their indices or by flags."""
        numbers = np.arange(len(self.origins))[selection]
        return replace(
            replace(self, members={})._map_arrays(lambda values: values[numbers]),
            origins=self.origins[numbers],
            fallbacks=[self.fallbacks[number] for number in numbers],
            members={name: member.select_origins(numbers) for name, member in self.members.items()},
            few_scores=None if self.few_scores is None else self.few_scores[numbers],
        )

    def align_to(self, panel: Panel) -> "ForecastLog":
        """Return the log aligned to `panel`, which gives its outcomes and its series.

        Origins outside `panel` are dropped, and a series that is new to the log gets NaN.
        """
        columns = pd.Index(self.panel.ids).get_indexer(pd.Index(panel.ids))
        origins = convert_to_zone(self.origins, panel.times.tz)
        is_inside = panel.times.get_indexer(origins) > self.delay
        log = replace(self, panel=panel, origins=origins, members={}).select_origins(is_inside)
        return replace(
            log._map_arrays(lambda values: np.where(columns < 0, np.nan, values[..., columns])),
            members={name: member.align_to(panel) for name, member in self.members.items()},
        )

    def merge_origins(self, other: "ForecastLog") -> "ForecastLog":
        """Return one model's forecasts from the origins of both logs, in order of time.

        The panel, the members and the calibrated bounds are those of `other`.
        """
        logs = [log for log in (self, other) if len(log.origins)] or [other]

        def concatenate(arrays: list[Floats | None]) -> Floats | None:
            given = [array for array in arrays if array is not None]
            return np.concatenate(given) if len(given) == len(logs) else None

        combined = replace(
            other,
            origins=pd.DatetimeIndex(self.origins.append(other.origins)),
            forecasts=np.concatenate([log.forecasts for log in logs]),
            fallbacks=self.fallbacks + other.fallbacks,
            own_bounds=_concatenate_by_name([log.own_bounds for log in logs]),
            departures=_concatenate_with_gaps(logs, [log.departures for log in logs]),
            doubts=concatenate([log.doubts for log in logs]),
            offsets=_concatenate_with_gaps(logs, [log.offsets for log in logs]),
            offset_weights=concatenate([log.offset_weights for log in logs]),
            skews=concatenate([log.skews for log in logs]),
            yearly_shares=concatenate([log.yearly_shares for log in logs]),
        )
        if combined.origins.is_monotonic_increasing:
            return combined
        return combined.select_origins(combined.origins.argsort())

    def to_frame(self, whole: bool = False) -> pd.DataFrame:
        """Return a table with a row for each forecast that is not NaN.

        The columns are `unique_id, ds, y, forecast, origin, step` (from 1), the bounds, `fallback`
        (the method that stood in, or "" for none) and any `few_scores` (too few past errors to
        trust the bounds). `whole` adds what is needed to stack and calibrate again: each ensemble
        member's difference from the forecast, and the model's extra deviations and quantile
        offsets.
        """
        origin, step, series = np.indices(self.forecasts.shape).reshape(3, -1)
        times = self.panel.future(0, int(self.target_rows.max(initial=0)) + 1).times
        ids = pd.Index(self.panel.ids)
        methods = np.full(self.forecasts[:, 0].shape, "", object)  # Origins x series.
        for origin_methods, fallbacks in zip(methods, self.fallbacks, strict=True):
            if fallbacks:
                origin_methods[:] = [fallbacks.get(name, "") for name in self.panel.ids]
        arrays = {**self.bounds, **self._learning_columns} if whole else self.bounds
        table = pd.DataFrame(
            {
                "unique_id": ids[series],
                "ds": times[self.origin_rows[origin] + step],
                "y": self.actuals.ravel(),
                "forecast": self.forecasts.ravel(),
                "origin": times[self.origin_rows[origin]],
                "step": step + 1,
                **{name: values.ravel() for name, values in arrays.items()},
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
        """Rebuild a log, origins x steps x series, from the table that `to_frame` gave.

        Rows of other `origins`, of series that `panel` lacks, or beyond `horizon` steps are
        skipped. A forecast without a row is NaN. The log has no interval bounds, and its `delay` is
        0.
        """
        origin = origins.get_indexer(pd.DatetimeIndex(rows["origin"]))
        series = pd.Index(panel.ids).get_indexer(pd.Index(rows["unique_id"]))
        is_wanted = (origin >= 0) & (series >= 0) & (rows["step"] <= horizon).to_numpy()
        rows = rows[is_wanted]
        origin = origin[is_wanted]
        series = series[is_wanted]

        def read_array(name: str) -> Floats:
            column: Floats = rows[name].to_numpy()
            values = np.full_like(column, np.nan, shape=(len(origins), horizon, len(panel.ids)))
            values[origin, rows["step"].to_numpy() - 1, series] = column
            return values

        fallbacks: list[dict[str, str]] = [{} for _ in origins]
        has_fallback = ((rows["fallback"] != "") & (rows["step"] == 1)).to_numpy()
        for number, name, method in zip(
            origin[has_fallback],
            rows["unique_id"][has_fallback],
            rows["fallback"][has_fallback],
            strict=True,
        ):
            fallbacks[number][name] = method

        def read_arrays(prefix: str) -> dict[str, Floats]:
            """Return the columns with this prefix as origins x steps x series, keyed without it."""
            return {
                name.removeprefix(prefix): read_array(name)
                for name in rows.columns
                if name.startswith(prefix)
            }

        return cls(
            panel,
            origins,
            0,
            read_array("forecast"),
            fallbacks,
            departures=read_arrays(_DEPARTURE_PREFIX),
            offsets=read_arrays(_OFFSET_PREFIX),
            doubts=read_array(_DOUBT_COLUMN) if _DOUBT_COLUMN in rows else None,
        )

    @property
    def _learning_columns(self) -> dict[str, Floats]:
        """The arrays that reweighing and calibrating need, by their columns' names in a stored log.

        They are each ensemble member's difference from the forecast (`departures`), the extra
        standard deviation that the model expects (`doubts`), and its own quantiles' differences
        from the forecast (`offsets`). All are origins x steps x series, in the data's unit.
        """
        doubts = {} if self.doubts is None else {_DOUBT_COLUMN: self.doubts}
        offsets = {_OFFSET_PREFIX + name: values for name, values in self.offsets.items()}
        departures = {_DEPARTURE_PREFIX + name: values for name, values in self.departures.items()}
        return departures | doubts | offsets

    def _map_arrays(self, change: Callable[[Floats], Floats]) -> "ForecastLog":
        """Return the log with `change` applied to each array of origins x steps x series."""
        return replace(
            self,
            forecasts=change(self.forecasts),
            bounds={name: change(values) for name, values in self.bounds.items()},
            own_bounds={name: change(values) for name, values in self.own_bounds.items()},
            departures={name: change(values) for name, values in self.departures.items()},
            doubts=None if self.doubts is None else change(self.doubts),
            offsets={name: change(values) for name, values in self.offsets.items()},
            offset_weights=None if self.offset_weights is None else change(self.offset_weights),
            skews=None if self.skews is None else change(self.skews),
            yearly_shares=None if self.yearly_shares is None else change(self.yearly_shares),
            members={name: member._map_arrays(change) for name, member in self.members.items()},
        )


def _concatenate_by_name(arrays_by_log: list[Mapping[str, Floats]]) -> dict[str, Floats]:
    """Join, along the origins, each named array that both the first and last log have."""
    names = [name for name in arrays_by_log[0] if name in arrays_by_log[-1]]
    return {name: np.concatenate([arrays[name] for arrays in arrays_by_log]) for name in names}


def _concatenate_with_gaps(
    logs: list[ForecastLog], arrays_by_log: list[Mapping[str, Floats]]
) -> dict[str, Floats]:
    """Join, along the origins, each named array of any of the `logs`; NaN where one lacks it.

    `arrays_by_log` has each log's arrays by name, as origins x steps x series.
    """
    names = dict.fromkeys(name for arrays in arrays_by_log for name in arrays)
    blanks = [np.broadcast_to(np.float32(np.nan), log.forecasts.shape) for log in logs]
    pairs = list(zip(arrays_by_log, blanks, strict=True))
    return {
        name: np.concatenate([arrays.get(name, blank) for arrays, blank in pairs]) for name in names
    }
