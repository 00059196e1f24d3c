"""Steps, trends, one-off episodes and yearly closures, by forward selection.

Each round scores every window of days as one more term of the regression, exactly, from cumulative
sums. The best that is both large and significant is kept. What comes again a year apart is part of
the building's year, and no change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np

from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS, YEAR_DAYS, Calendar
from previsio.decisions.baseline.regression import Sample, orthonormalise, solve_least_squares
from previsio.runtime.arrays import Flags, Floats, Integers

Kind = Literal["step", "trend", "episode", "closure"]

#: The least size of each kind, as a share of the use; of a trend, in a year. Smaller ones are the
#: ordinary wandering of a building.
_LEAST_SHARE = {"step": 0.1, "trend": 0.03, "episode": 0.25}
#: The least F statistic, on the residuals of fortnights or bills. It is far above the usual 4, as
#: the best of thousands of windows is tested. There is only one trend.
_LEAST_F = {"step": 40, "trend": 20, "episode": 40}
#: A level must hold so many days on each side of a step. A shorter one is an episode.
_FEWEST_STEP_DAYS = 56
_FEWEST_EPISODE_DAYS = 7
#: A week at either end may be a holiday, and so does not show that a level came back.
_FEWEST_MARGIN_DAYS = 14
#: Longer than a school's summer, but short enough to leave most of a year to learn from.
_MOST_EPISODE_DAYS = 112
#: A window is compared with so many days on each side of it.
_FLANK_DAYS = 42
#: A change has come again if another year shows this share of it.
_RECURRING_SHARE = 0.5
#: Windows are first tried on a grid of about so many edges, at least a week apart.
_MOST_EDGES = 80
_MOST_CHANGES = 6
#: A step is confirmed by so many later days of the high season: those whose use, by the weather
#: alone, is at least this share of the highest tenth's. A mild week in spring does not reach that.
_FEWEST_CONFIRMING_DAYS = 14
_HIGH_SEASON_SHARE = 0.5
#: The other terms must leave this share of a window's sum of squares, or it is collinear with them.
_LEAST_UNEXPLAINED_SHARE = 0.02


@dataclass(frozen=True)
class Change:
    """A departure from the regression on the weather. Days are numbered as `Calendar.numbers`.

    A step's window is the time before it, so that the regression's own level is the latest. A
    closure is a window that comes each year, whether its use is lower or higher.
    """

    kind: Kind
    #: The window's first day, and the day after its last.
    start: int
    stop: int
    #: Whether it scales the use, or else adds the same amount to each day.
    is_proportional: bool = True
    #: The change of a mean day's use, in the data's unit; of a trend, in a year.
    amount: float = 0.0
    #: That as a share of the use without it. NaN if that use is near zero.
    share: float = 0.0
    #: Whether a trend held in each year, and so is expected to go on.
    is_steady: bool = False
    #: False for a step that no high season has followed, such as a boiler's after its last winter.
    is_confirmed: bool = True

    def flag_days(self, calendar: Calendar) -> Flags:
        """Flag each day of `calendar` that lies in this change's window, from `start` up to `stop`.

        A closure's window repeats each year, moved by whole weeks so that it keeps its weekdays.
        """
        numbers = calendar.numbers
        if self.kind == "closure":
            years = np.round((numbers - (self.start + self.stop) / 2) / YEAR_DAYS)
            numbers = numbers - 7 * np.round(years * YEAR_DAYS / 7).astype(int)
        return np.asarray((numbers >= self.start) & (numbers < self.stop))

    def build_term(self, calendar: Calendar, shape: Floats) -> Floats:
        """Return the regressor that models this change in use, with a value for each day.

        `shape` is the daily use that the weather alone would give. A trend's regressor is that
        times the years since the trend's end. Any other's is 0 outside the change's window, and
        inside it `shape` if the change is proportional, or else 1.
        """
        if self.kind == "trend":
            return shape * (calendar.numbers - self.stop) / YEAR_DAYS
        return self.flag_days(calendar) * (shape if self.is_proportional else 1.0)


@dataclass(frozen=True, eq=False)
class ChangeSearch:
    """One meter's regression, to which changes are added. Arrays cover the whole calendar."""

    #: Days outside the sample only show whether a change comes again, or a trend goes on.
    use: Floats
    calendar: Calendar
    sample: Sample
    #: The regression's terms x days.
    terms: Floats
    #: The use that the weather alone would give.
    shape: Floats
    #: Whether to tell trends and closures from steps and episodes.
    looks_across_years: bool = True

    def find_changes(self) -> list[Change]:
        """Find the steps, trends, episodes and closures in a meter's use, by forward selection.

        Each round adds to the regression the significant change that lowers its squared error most.
        They are returned in that order, after each has been tested again beside the others.
        """
        changes: list[Change] = []
        search = self
        while len(changes) < _MOST_CHANGES and (change := search._find_next_change()):
            changes.append(change)
            search = search._control_for(change)
        changes = self._retest_jointly(changes) if len(changes) > 1 else changes
        return [replace(change, is_confirmed=self._is_confirmed(change)) for change in changes]

    def _is_confirmed(self, change: Change) -> bool:
        """Tell whether two weeks of high-season days, such as winter's, followed a step change.

        Those are days on which `self.shape`, the use that the weather alone would give, is high. A
        step's window is the time before it. Any other kind of change gives True. An unconfirmed
        step, such as a boiler's after its last winter, is averaged in and not carried forward.
        """
        if change.kind != "step":
            return True
        sizes = np.abs(self.sample.take(self.shape))
        is_high = sizes >= _HIGH_SEASON_SHARE * np.quantile(sizes, 0.9)
        is_later = ~change.flag_days(self.calendar)[self.sample.rows]
        return bool(np.count_nonzero(is_high & is_later) >= _FEWEST_CONFIRMING_DAYS)

    def _retest_jointly(self, changes: list[Change]) -> list[Change]:
        """Return the `changes` in use that stay significant with all the others in the regression.

        This is one pass of backward elimination, which also estimates their sizes again. A yearly
        closure is kept untested.
        """
        kept: list[Change] = []
        for position, change in enumerate(changes):
            if change.kind == "closure":
                kept.append(change)
                continue
            search = reduce(ChangeSearch._control_for, kept + changes[position + 1 :], self)
            if tested := search._test_candidate(change, *search._regress()):
                kept.append(tested)
        return kept

    def _regress(self) -> tuple[Floats, Floats]:
        """Return the orthonormal terms x the sample's days, and the residuals."""
        y = self.sample.take(self.use)
        basis = orthonormalise(self.sample.take(self.terms))
        return basis, y - (basis @ y) @ basis

    def _control_for(self, change: Change) -> "ChangeSearch":
        """Return a copy of this changepoint search whose regression accounts for `change`.

        A one-off episode's days leave the sample. Any other change becomes one more regressor.
        """
        if change.kind == "episode":
            return replace(self, sample=self.sample.drop(change.flag_days(self.calendar)))
        term = change.build_term(self.calendar, self.shape)
        return replace(self, terms=np.vstack([self.terms, term]))

    def _find_next_change(self) -> Change | None:
        """Return the significant step, episode or trend that most lowers the regression's error.

        This is one round of forward selection on a meter's daily use. The result is None if the fit
        is already exact, or if no candidate is both large and significant.
        """
        y = self.use[self.sample.rows]
        basis, residuals = self._regress()
        if residuals @ residuals <= 1e-10 * (y @ y):
            return None
        candidates = sorted(self._list_candidates(basis, residuals), key=lambda pair: -pair[0])
        for _, candidate in candidates:
            change = self._test_candidate(candidate, basis, residuals)
            if change and self.looks_across_years:
                change = self._reclassify_across_years(change)
            if change:
                return change
        return None

    def _list_candidates(self, basis: Floats, residuals: Floats) -> Iterator[tuple[float, Change]]:
        """Yield the best step, episode and trend in use, each as (drop in squared error, change).

        `basis` is the current regression's orthonormal regressors x sampled days, and `residuals`
        has a value for each of those days. Windows are tried on a coarse grid, both as a factor on
        the use and as an added amount, and the best is then refined to the day. A step's window
        runs from the first day up to the step. None has been tested for significance yet.
        """
        sample = self.sample
        numbers = self.calendar.numbers[sample.rows]
        count = len(numbers)
        spacing = max(_FEWEST_EPISODE_DAYS, count // _MOST_EDGES)
        edges = np.arange(0, count, spacing) if sample.bills is None else sample.block_starts
        edges = np.append(edges, count)
        scorers = {
            is_proportional: _WindowScorer(weights, basis, residuals)
            for is_proportional, weights in (
                (True, sample.take(self.shape)),
                (False, np.ones(count)),
            )
        }
        for kind in ("step", "episode"):
            starts = edges[:1] if kind == "step" else edges
            windows = {
                is_proportional: scorer.find_best_window(kind, starts, edges)
                for is_proportional, scorer in scorers.items()
            }
            is_proportional = windows[True] >= windows[False]
            gain, start, stop = windows[is_proportional]
            if gain > 0 and sample.bills is None:
                nearby = np.arange(-spacing, spacing + 1)
                starts = starts if kind == "step" else (start + nearby).clip(0, count)
                stops = (stop + nearby).clip(0, count)
                gain, start, stop = scorers[is_proportional].find_best_window(kind, starts, stops)
            if gain > 0:
                first, last = int(numbers[start]), int(numbers[stop - 1])
                yield gain, Change(kind, first, last + 1, is_proportional)
        if self.looks_across_years and sample.span >= WHOLE_YEAR_DAYS:
            trend = Change("trend", int(numbers[0]), int(numbers[-1]) + 1)
            term = sample.take(trend.build_term(self.calendar, self.shape))
            yield _add_regressor(term, basis, residuals)[1], trend

    def _test_candidate(self, change: Change, basis: Floats, residuals: Floats) -> Change | None:
        """Return a candidate change in use with its size, or None if small or not significant.

        `basis` is the current regression's orthonormal regressors x sampled days, and `residuals`
        has a value for each of those days. The test is an F test on the mean residuals of
        fortnights or bills. The result's `amount` is the change of a mean day's use, in the data's
        unit and positive for a rise, and its `share` is that over the use without the change.
        """
        sample = self.sample
        term = sample.take(change.build_term(self.calendar, self.shape))
        coefficient, gain, remaining = _add_regressor(term, basis, residuals)
        # Terms of the weekdays and the holidays use up no fortnight, but a slope uses up a bill.
        spare_blocks = len(sample.block_starts) - (3 if sample.bills is None else len(basis) + 3)
        block_error = sample.block_days @ sample.average_blocks(remaining) ** 2
        if gain * spare_blocks <= _LEAST_F[change.kind] * block_error:
            return None

        shape = sample.take(self.shape)  # The use that the weather alone would give.
        mean_size = np.abs(shape).mean()
        if not mean_size:
            return None
        y = sample.take(self.use)
        is_inside = change.flag_days(self.calendar)[sample.rows]
        if change.kind == "episode":
            departures = (remaining + coefficient * term)[is_inside]
            amount = departures.mean()
            base = y[is_inside].mean() - amount
            # A few spikes move the mean, and not the median.
            size = np.median(departures) * np.sign(amount) / max(abs(base), mean_size)
        else:
            amount = coefficient * (shape.mean() if change.is_proportional else 1)
            base = y.mean()
            if change.kind == "step":  # Its regressor marks the days before it.
                base = (y - coefficient * term).mean() + amount
                amount = -amount
            size = abs(amount) / mean_size
        if change.kind == "episode" and not self.looks_across_years:
            # Terms of their own can bend a new heating season into an episode, but `shape` cannot.
            level = y[~is_inside].sum() / (shape[~is_inside].sum() or np.inf)
            from_shape = np.median((y - level * shape)[is_inside])
            size = min(size, abs(from_shape) / (abs(level) * mean_size or np.inf))
        if size < _LEAST_SHARE[change.kind]:
            return None
        share = amount / base if base > mean_size / 10 else np.nan
        return replace(change, amount=float(amount), share=float(share))

    def _reclassify_across_years(self, change: Change) -> Change | None:
        """Check a change in use against the other years, and return it reclassified, or None.

        A step or an episode whose dates show a like departure in other years becomes a yearly
        "closure". If no other year has those dates, only an episode of lower use does. A trend gets
        its flag `is_steady`. One that is unsteady in under two years of data may be a seasonal
        pattern, and gives None.
        """
        if change.kind == "trend":
            is_steady = self._is_steady(change)
            is_shown = is_steady or self.sample.span >= 2 * WHOLE_YEAR_DAYS
            return replace(change, is_steady=is_steady) if is_shown else None
        # A small step is too easily matched by another year's wandering.
        is_small_step = change.kind == "step" and abs(change.share) < _LEAST_SHARE["episode"]
        if is_small_step or change.stop - change.start > WHOLE_YEAR_DAYS:
            return change
        terms = np.vstack([self.terms, change.build_term(self.calendar, self.shape)])
        coefficients = solve_least_squares(self.sample.take(terms), self.sample.take(self.use))
        departures = self.use - coefficients[:-1] @ self.terms
        years = int(len(departures) / YEAR_DAYS) + 1
        contrasts = {
            year: self._contrast_with_flanks(departures, change, 7 * round(year * YEAR_DAYS / 7))
            for year in range(-years, years + 1)
        }
        this_year = contrasts.pop(0)
        others = [contrast for contrast in contrasts.values() if not np.isnan(contrast)]
        if others:
            recurs = float(np.median(others)) * this_year > _RECURRING_SHARE * this_year**2
        else:
            recurs = change.kind == "episode" and change.amount < 0
        if not recurs:
            return change
        if change.kind == "step":
            # A step's size is of the days after its window, and a closure's of those inside it.
            share = -change.share / (1 + change.share) if change.share > -1 else np.nan
            change = replace(change, amount=-change.amount, share=share)
        return replace(change, kind="closure")

    def _contrast_with_flanks(self, departures: Floats, change: Change, shift: int) -> float:
        """Return the mean of `departures` in a change's window, less that of six weeks each side.

        `departures` is the use less the regression's, for each calendar day. The window is first
        moved by `shift` days, to look at another year. For a step, the result is the six weeks
        before it less the six after. It is NaN if over half of either part is missing.
        """
        first_day = self.calendar.numbers[0]
        start, stop = np.array([change.start, change.stop]) + shift - first_day

        def cut(first: int, end: int) -> Floats:
            values = departures[max(first, 0) : max(end, 0)]
            return values[~np.isnan(values)]

        beside = cut(stop, stop + _FLANK_DAYS)
        if change.kind == "step":
            start = stop - _FLANK_DAYS
        else:
            beside = np.concatenate([cut(start - _FLANK_DAYS, start), beside])
        inside = cut(start, stop)
        if 2 * len(inside) < stop - start or 2 * len(beside) < _FLANK_DAYS:
            return np.nan
        return float(inside.mean() - beside.mean())

    def _is_steady(self, trend: Change) -> bool:
        """Tell whether a trend in use holds within every single year, of which there must be two.

        The slope is fitted again in each year of the sample, and in the year after it if that has
        data. Each such slope must be over half of the overall one, in the same direction.
        """
        term = trend.build_term(self.calendar, self.shape)
        terms = np.vstack([self.terms, term])
        coefficients = solve_least_squares(self.sample.take(terms), self.sample.take(self.use))
        level = coefficients[:-1] @ self.terms
        years = (self.calendar.numbers - trend.stop) // 365
        is_seen = ~np.isnan(self.use + level)
        is_seen[: self.sample.rows[-1]] = False
        is_seen[self.sample.rows] = True
        slopes = []
        for year in range(years[0], 1):
            days = is_seen & (years == year)
            if days.sum() >= WHOLE_YEAR_DAYS / 2:
                slopes.append(
                    solve_least_squares(np.array([level, term])[:, days], self.use[days])[1]
                )
        shares = np.array(slopes) / coefficients[-1]
        return len(shares) >= 2 and bool(shares.min() > _RECURRING_SHARE)


def _add_regressor(term: Floats, basis: Floats, residuals: Floats) -> tuple[float, float, Floats]:
    """Add the regressor `term` to a least-squares fit, by the Frisch-Waugh theorem.

    `basis` is the fit's orthonormal regressors x days. `term` and `residuals` have a value for each
    day. Return the term's coefficient, the drop in the sum of squared errors, and the new
    residuals. A term that is collinear with the basis changes nothing.
    """
    new_part = term - (basis @ term) @ basis
    square = float(new_part @ new_part)
    if square <= 1e-6 * (term @ term):
        return 0.0, 0.0, residuals
    coefficient = float(new_part @ residuals / square)
    return coefficient, coefficient**2 * square, residuals - coefficient * new_part


class _WindowScorer:
    """The squared error that a term of `weights` within a window, and 0 outside it, would remove.

    `basis` is the regression's orthonormal terms x days, and `residuals` are its residuals.
    """

    def __init__(self, weights: Floats, basis: Floats, residuals: Floats) -> None:
        """Store cumulative sums over the days, from which any window's regressor can be scored.

        That regressor is `weights` inside the window, and 0 outside. `basis` is the orthonormal
        regressors x days of a fit with these `residuals`. The sums are of `weights` times the
        residuals, times itself, and times each row of `basis`, after a first column of zeros.
        """
        self._count = len(weights)
        self._sums = np.zeros((len(basis) + 2, self._count + 1))
        products = np.vstack([residuals, weights, basis])
        products *= weights
        np.cumsum(products, axis=1, out=self._sums[:, 1:])

    def find_best_window(
        self, kind: str, starts: Integers, stops: Integers
    ) -> tuple[float, int, int]:
        """Find the window of days whose regressor would lower a fit's squared error most.

        Every pair of `starts` and `stops` (day positions, the stop excluded) is tried whose length
        suits `kind`, "step" or "episode". Return the drop in squared error, the start and the stop.
        The drop is 0 if no window is allowed.
        """
        # Cumulative sums of the regressor times: the residuals, itself, and each orthonormal term.
        at_start, at_stop = self._sums[:, starts], self._sums[:, stops]
        # From here on, arrays are starts x stops.
        with_residuals, squares = at_stop[:2, None] - at_start[:2, :, None]
        explained = (
            (at_start[2:] ** 2).sum(axis=0)[:, None]
            + (at_stop[2:] ** 2).sum(axis=0)
            - 2 * at_start[2:].T @ at_stop[2:]
        )
        days = stops - starts[:, None]
        if kind == "step":
            fewest, most = _FEWEST_STEP_DAYS, self._count - _FEWEST_STEP_DAYS
        else:
            fewest, most = _FEWEST_EPISODE_DAYS, min(_MOST_EPISODE_DAYS, self._count // 3)
        unexplained = squares - explained
        is_allowed = (days >= fewest) & (days <= most)
        is_allowed &= unexplained > _LEAST_UNEXPLAINED_SHARE * squares
        if kind == "episode":
            # A long window at or near either end is one side of a step.
            margins = np.minimum(starts[:, None], self._count - stops)
            is_allowed &= (margins >= _FEWEST_MARGIN_DAYS) | (days + margins < _FEWEST_STEP_DAYS)
        # A regressor that is all but zero in its window would gain only by rounding error.
        is_allowed &= squares > 1e-6 * self._sums[1, -1]
        gains = with_residuals**2 / np.where(is_allowed, unexplained, np.inf)
        start, stop = divmod(int(gains.argmax()), len(stops))
        return float(gains[start, stop]), int(starts[start]), int(stops[stop])
