"""The fit of a history's effects: closures, the regression, changes of level, events, a refit.

Each series is regressed on its logarithm or on its amounts, whichever suits it. A *spell* is a span
of the year, such as a summer timetable, in which a series or its week is different. Its two dates
are found as changepoints, by least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import Calendar, CombinedEffect
from previsio.models.effects.effects import Effects, transfer_seasonality
from previsio.models.effects.find_calendar import CalendarFinder, remove_level_and_season
from previsio.models.effects.level_changes import compute_level_factors
from previsio.models.effects.periods import estimate_pattern, find_periods
from previsio.models.effects.regression import Fit, evaluate_groups, fit_terms, is_young
from previsio.models.effects.terms import FEWEST_YEARS, Basis, Role, TermGroup
from previsio.models.global_trees.features import YEAR
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import join_blocks
from previsio.series.calendars import number_days_of_year, number_slots_of_day
from previsio.series.frequency import Frequency
from previsio.series.kinds import is_sparse, mask_before_launch
from previsio.series.panel import Panel

#: The R² that a spell must reach, beyond the weekday means, before it is even tried.
_LEAST_SPELL_SHARE = 0.4
#: A shorter spell is left to the events.
_SHORTEST_SPELL_DAYS = 28
#: Older years would add time and hardly any weight.
_YEARS_READ = 8
#: Coarse data reads at least so many steps.
_FEWEST_STEPS_READ = 120
#: With less, the other models find only a part of a yearly season.
_YEARS_FOR_A_SEASON = 3
#: Amounts must leave this much less than factors do, to be preferred.
_CLEARLY_BETTER = 0.8
#: With more zeros than this for each positive value, a logarithm would drop too much.
_MOST_ZEROS_FOR_LOGS = 0.1


def find_effects(history: Panel, horizon: int = 1) -> Effects:
    """Fit the additive regression, closures and events of every series in `history`.

    It reads the last years only, and fits blocks of series in parallel. Young series then take
    their yearly terms from older ones. `horizon`, in steps, decides which lags of a past-only
    covariate are of use.
    """
    length = len(history.times)
    start = max(length - max(_YEARS_READ * history.frequency.year, _FEWEST_STEPS_READ), 0)
    history = history.history(length, start)
    first_block = history.select_series(history.blocks[0])
    basis = Basis.choose(
        first_block,
        np.where(_is_positive(first_block.y), _log_of_positive(first_block.y), first_block.y),
        horizon,
    )
    blocks = parallel_map(
        lambda block: _fit_block(basis, block),
        [history.select_series(block) for block in history.blocks],
        "blocks of series",
    )
    multiplies, coefficients, spells, young = (
        join_blocks([block.arrays[number] for block in blocks], history.blocks)
        for number in range(4)
    )
    periods = {name: pattern for block in blocks for name, pattern in block.periods.items()}
    calendar = Calendar.concatenate([block.calendar for block in blocks])
    effects = Effects(
        history.ids, [], basis, multiplies, coefficients, spells, young, periods, calendar
    )
    return transfer_seasonality(effects, history)


@dataclass(frozen=True)
class _BlockEffects:
    """The fitted effects of one block of series."""

    #: The `multiplies`, `coefficients`, `spells` and `is_young` of `Effects`, in that order.
    arrays: tuple[Flags, Floats, Integers, Flags]
    periods: dict[str, list[float]]
    calendar: Calendar


def _fit_block(basis: Basis, history: Panel) -> _BlockEffects:
    """Fit one block of series: closures, a first regression, events, and the regression again.

    Sparse series get closures only. A positive series is fitted on its logarithm, unless amounts
    leave a clearly smaller error. `basis` gives the regression's terms. The result's coefficients
    are terms x times of day x series: log factors, or amounts in the data's unit.
    """
    history = replace(history, y=mask_before_launch(history.y))
    finder = CalendarFinder(history)
    calendar = finder.find_closures()
    y = np.where(calendar.closed(history), np.nan, history.y)
    y[:, is_sparse(y, history.frequency)] = np.nan
    dense = np.asarray(~np.isnan(y).all(axis=0))

    multiplies = _is_positive(y)
    # forms[0] is the regression on logarithms, and forms[1] that on amounts.
    forms = [_Regression(basis, history, y, multiplies & dense, logs=True)]
    # Only a covariate can show that amounts suit a positive series better.
    forms.append(
        _Regression(basis, history, y, dense & (~multiplies | bool(basis.curves)), logs=False)
    )
    multiplies &= ~(forms[1].measure_errors() < _CLEARLY_BETTER * forms[0].measure_errors())
    forms = [form.keep_series(multiplies == form.logs) for form in forms]

    level_factors = np.ones(y.shape)
    for form in forms:
        if form.series.any():
            level_factors[:, form.series] = form.restate_at_latest_level()
            y[:, form.series] = form.remove_effects()
    calendar = finder.add_events(calendar, y)
    events = CombinedEffect.of(calendar.parts(history), np.zeros(y.shape, bool))
    term_count = sum(len(group.terms) for group in forms[0].groups(history.history(1)))
    coefficients = np.zeros((term_count, history.frequency.cycle, len(dense)))
    spells = np.zeros((2, len(dense)), np.int64)
    periods = dict[str, list[float]]()
    for form in forms:
        if form.series.any():
            coefficients[..., form.series], form_periods = form.refit_without_events(
                events.remove_from(history.y) * level_factors
            )
            spells[:, form.series] = form.spells
            periods |= form_periods
    young = is_young(y, history, _YEARS_FOR_A_SEASON)
    return _BlockEffects((multiplies, coefficients, spells, young), periods, calendar)


class _Regression:
    """The regression of some of a block's series: on their logarithms, or on their amounts."""

    def __init__(self, basis: Basis, history: Panel, y: Floats, series: Flags, logs: bool) -> None:
        """Run a first fit on the columns of `y`, times x series, that `series` flags.

        `y` is the values of `history`, with NaN where they are not to be fitted. `basis` gives the
        terms. With `logs` the target is the logarithm of `y`, and else its standardised amounts.
        """
        self._basis = basis
        self._history = history
        self.series = series
        self.logs = logs
        self._y = y[:, series]
        #: 2 x series: the first day of a span of each year in which a series differs, and the day
        #: after its last. None is known yet.
        self.spells = np.zeros((2, series.sum()), int)
        #: By column, the pattern of any cycle beyond the usual seasons, such as a fortnight.
        self._periods: dict[int, Floats] = {}
        if series.any():
            self._fit = self._run_pass(
                self._z, _estimate_first_residuals(self._z, history.frequency)
            )

    def measure_errors(self) -> Floats:
        """Return the mean absolute AR(1) innovation of each of the block's series.

        It is in the data's unit, so that fits on logarithms and on amounts compare. A series that
        this regression does not fit gets inf.
        """
        sizes = np.full(len(self.series), np.inf)
        if self.series.any():
            unit = windows.mean(self._y) if self.logs else self._unit
            sizes[self.series] = self._fit.surprise * unit
        return sizes

    def keep_series(self, is_kept: Flags) -> "_Regression":
        """Drop from this regression the series that `is_kept` does not flag, and return self.

        `is_kept` has a flag for each of the history's series, also for those not fitted here.
        """
        columns = is_kept[self.series]
        if self.series.any():
            fit = self._fit
            self._fit = Fit(
                fit.coefficients[..., columns], fit.residuals[:, columns], fit.surprise[columns]
            )
        self.series = self.series & is_kept
        self._y = self._y[:, columns]
        self.spells = self.spells[:, columns]
        return self

    def groups(self, panel: Panel) -> list[TermGroup]:
        """Return the regression's groups of terms on `panel`, for this regression's series."""
        return list(self._basis.groups(panel.select_series(self.series), self.logs, self.spells))

    def restate_at_latest_level(self) -> Floats:
        """Rescale the values before each lasting change of level to the latest level, and refit.

        Changes are sought once the effects of holidays and covariates are out, so one that they
        explain stays. Return the factors by which the values were multiplied, as times x this
        regression's series. If all are 1, the fit is kept.
        """
        explained = self._sum_terms(
            lambda group: group.role in (Role.OCCASION, Role.EFFECT) and not group.is_yearly
        )
        factors = compute_level_factors(self._subtract(explained), self._history.frequency)
        if (factors != 1).any():
            self._y = self._y * factors
            residuals = _estimate_first_residuals(self._z, self._history.frequency)
            self._fit = self._run_pass(self._z, residuals)
        return factors

    def remove_effects(self) -> Floats:
        """Find spells and further periods, and return the values without any effect found so far.

        A spell is a span of the year in which a series differs, and a further period is a cycle
        such as a fortnight. Both are kept on `self`. The result is times x this regression's
        series, in the data's unit, with trend and main season left in. Events are sought in it
        next.
        """
        history = self._history
        z = self._z
        if self._basis.years >= FEWEST_YEARS and history.frequency.step.days <= 7:
            yearly = self._fit.residuals + self._sum_terms(lambda group: group.driver == YEAR)
            self.spells = find_spells(yearly, history) * ~is_young(z, history)
            if self.spells.any():
                self._fit = self._run_pass(z, self._fit.residuals)
        self._periods = find_periods(self._fit.residuals, history)
        effects = self._tile_periods() + self._sum_terms(
            lambda group: group.role in (Role.OCCASION, Role.EFFECT)
        )
        return self._subtract(effects)

    def refit_without_events(self, y: Floats) -> tuple[Floats, dict[str, list[float]]]:
        """Refit on `y`, from which events' effects have been removed, and return the estimates.

        `y` is times x all the history's series, in the data's unit. The first result is the
        coefficients, as terms x times of day x this regression's series. The second has, by series'
        name, the pattern of any cycle beyond the usual seasons, such as a fortnight, with a value
        for each of its steps. Both are log factors if `self.logs`, and else amounts in the data's
        unit.
        """
        z = (
            self._scale(np.where(np.isnan(self._y), np.nan, y[:, self.series]))
            - self._tile_periods()
        )
        fit = self._run_pass(z, self._fit.residuals + z - self._z)
        ids = np.array(self._history.ids)[self.series]
        unit = np.ones(len(ids)) if self.logs else self._unit
        patterns = {
            str(ids[column]): (
                unit[column] * (pattern + estimate_pattern(fit.residuals[:, column], len(pattern)))
            ).tolist()
            for column, pattern in self._periods.items()
        }
        return fit.coefficients * unit, patterns

    @property
    def _unit(self) -> Floats:
        """Each series' mean absolute deviation, by which amounts are scaled."""
        return windows.mean(np.abs(self._y - windows.mean(self._y))) + 1e-300

    @property
    def _z(self) -> Floats:
        """The regression's target: the scaled values, as times x series."""
        return self._scale(self._y)

    def _subtract(self, effects: Floats) -> Floats:
        """Return the observed values that this regression is fitted to, with `effects` taken out.

        Both are times x series. The values are in the data's unit, and `effects` on the
        regression's scale: logarithms, or amounts over the mean absolute deviation.
        """
        return self._y * np.exp(-effects) if self.logs else self._y - effects * self._unit

    def _scale(self, y: Floats) -> Floats:
        """Return `y` as centred logarithms, or as centred amounts over their mean deviation.

        `y` is times x this regression's series, in the data's unit, and the result has that shape.
        The centre and the deviation are those of the fitted values, `self._y`, not of `y`.
        """
        if self.logs:
            return _log_of_positive(y) - np.nan_to_num(windows.mean(_log_of_positive(self._y)))
        return np.asarray((y - windows.mean(self._y)) / self._unit)

    def _run_pass(self, z: Floats, residuals: Floats) -> Fit:
        """Regress `z` once, with weights and autocorrelation from an earlier pass's `residuals`.

        Both are times x this regression's series. They and the resulting fit are on the
        regression's scale: logarithms, or amounts over each series' mean absolute deviation.
        """
        panel = self._history.select_series(self.series)
        return fit_terms(self._basis, panel, z, self.logs, self.spells, residuals)

    def _sum_terms(self, is_wanted: Callable[[TermGroup], bool]) -> Floats:
        """Sum the fitted contributions of the wanted groups of terms, as times x series.

        The result is on the regression's scale, not in the data's unit: logarithms if `self.logs`,
        and else amounts over each series' mean absolute deviation. It covers the history's times,
        and only the series that `self.series` flags.
        """
        groups = self.groups(self._history)
        slots = number_slots_of_day(self._history.times, self._history.frequency)
        parts = zip(groups, evaluate_groups(groups, self._fit.coefficients, slots), strict=True)
        return sum((part for group, part in parts if is_wanted(group)), np.zeros(self._y.shape))

    def _tile_periods(self) -> Floats:
        """Repeat each series' further periodic pattern, such as a fortnight's, over the history.

        The result is times x series, on the regression's scale, and 0 for a series that has none.
        That scale is logarithms, or amounts over the mean absolute deviation. `self._periods` holds
        the patterns by column, each starting at the step after the history's end.
        """
        values = np.zeros(self._y.shape)
        for series, pattern in self._periods.items():
            values[:, series] = np.take(pattern, np.arange(-len(values), 0), mode="wrap")
        return values


def find_spells(values: Floats, panel: Panel) -> Integers:
    """Find each series' spell: a span of each year, such as a summer timetable, when it differs.

    It is the span whose weekday means differ most from those of the rest of the year, by least
    squares. `values` is times x series at the times of `panel`, with no level or trend left in.
    Return 2 x series: the spell's first day of the year, and the day after its last. Both are 0
    where no spell explains enough of the variance.
    """
    weekday = panel.times.day_of_week.to_numpy() * (panel.frequency.step.days < 7)
    cells = number_days_of_year(panel.times) * 7 + weekday
    seen = ~np.isnan(values)
    limit = 3 * windows.robust_deviation(values)
    clipped = np.nan_to_num(values.clip(-limit, limit))
    spells = np.zeros((2, values.shape[1]), int)
    for series in np.flatnonzero(seen.any(axis=0)):
        sums, counts = (
            np.bincount(cells, table[:, series], 367 * 7).reshape(-1, 7)
            for table in (clipped, seen)
        )
        means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        total_squares = (clipped[:, series] ** 2).sum() - (means**2 * counts.sum(axis=0)).sum()
        find_best = partial(
            _find_best_spell, np.cumsum(sums - means * counts, axis=0), np.cumsum(counts, axis=0)
        )
        # Every fifth day first, and then those around the best of them.
        first, last, _ = find_best(np.arange(0, 366, 5), np.arange(0, 366, 5))
        first, last, gain = find_best(
            *(np.arange(day - 5, day + 6).clip(0, 365) for day in (first, last))
        )
        if gain > _LEAST_SPELL_SHARE * total_squares:
            spells[:, series] = first + 1, last + 1
    return spells


def _find_best_spell(
    sums: Floats, counts: Floats, firsts: Integers, lasts: Integers
) -> tuple[int, int, float]:
    """Return the span of the year that differs most from the rest, as (first, last, gain).

    A span runs from the day after one of `firsts` to one of `lasts`, inclusive. `sums` and `counts`
    are running totals of centred values and of their number, as days of the year x weekdays. The
    gain is the between-group sum of squares of inside against outside, added over the weekdays. It
    is 0 where either side is under `_SHORTEST_SPELL_DAYS`.
    """
    sums_inside, counts_inside = (
        running_total[lasts] - running_total[firsts, None] for running_total in (sums, counts)
    )
    sizes = counts_inside * (counts[-1] - counts_inside) / np.maximum(counts[-1], 1)
    gains = (sums_inside**2 / np.where(sizes > 0, sizes, np.inf)).sum(axis=2)
    days = lasts - firsts[:, None]
    gains *= (days >= _SHORTEST_SPELL_DAYS) & (days <= 365 - _SHORTEST_SPELL_DAYS)
    first, last = np.unravel_index(gains.argmax(), gains.shape)
    return int(firsts[first]), int(lasts[last]), float(gains.max())


def _estimate_first_residuals(z: Floats, frequency: Frequency) -> Floats:
    """Return rough residuals to start from: `z` less its local level and season, by time of day.

    `z` is the regression's target. It and the result are times x series.
    """
    if frequency.cycle == 1:
        return remove_level_and_season(z, frequency)
    by_day = windows.fold_into_cycles(z, frequency.cycle)
    residuals = remove_level_and_season(
        by_day.reshape(len(by_day), -1), Frequency(pd.offsets.Day())
    )
    return residuals.reshape(-1, z.shape[1])[: len(z)]


def _is_positive(y: Floats) -> Flags:
    """Flag the series that are never negative and seldom zero, and so have a logarithm.

    `y` is times x series, and the result has a flag per series.
    """
    return np.asarray(
        ~(y < 0).any(axis=0) & ((y == 0).sum(axis=0) <= _MOST_ZEROS_FOR_LOGS * (y > 0).sum(axis=0))
    )


def _log_of_positive(y: Floats) -> Floats:
    """Return the natural logarithm of `y`, with NaN where it is not positive."""
    return np.log(np.where(y > 0, y, np.nan))
