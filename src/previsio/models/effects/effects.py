"""The fitted effects of the calendar and the covariates on each series, and their form on disk.

It also holds the transfer of yearly seasonality from older series to young ones of their kind.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import Calendar, CombinedEffect, DriverEffect
from previsio.models.effects.periods import PERIODS_DRIVER, count_steps_after
from previsio.models.effects.regression import evaluate_groups, is_young
from previsio.models.effects.terms import Basis, Curve, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.files import explain_read_errors, write_bytes
from previsio.series import windows
from previsio.series.calendars import number_slots_of_day
from previsio.series.kinds import mask_before_launch
from previsio.series.panel import Panel

_COEFFICIENTS_FILE = "coefficients.npy"


@dataclass(frozen=True)
class Effects:
    """The fitted additive regression of every series, with its events and closures.

    The last axis of each array has the `ids`, and then the `kinds`, which serve new series.
    """

    ids: list[str]
    kinds: list[str]
    basis: Basis
    #: Whether the terms of a series are factors, or else amounts.
    multiplies: Flags
    #: Terms x times of day x series.
    coefficients: Floats
    #: 2 x series: the first day of each one's spell of the year, and the day after its last.
    spells: Integers
    #: Whether a series had too few years for other models to find its season.
    is_young: Flags
    #: By series, the pattern of any further period.
    periods: dict[str, list[float]]
    calendar: Calendar

    @property
    def events(self) -> dict[str, Floats]:
        """By occasion, each series' event size: a log factor or an amount."""
        return self.calendar.events

    @property
    def closures(self) -> dict[str, Flags]:
        """By occasion, which series are closed on it."""
        return self.calendar.closures

    @property
    def slopes(self) -> dict[str, list[int]]:
        """The covariates that have a response curve, each with its lags in steps."""
        return {curve.name: curve.lags for curve in self.basis.curves}

    @property
    def reads_past_covariates(self) -> bool:
        """Whether some curve is of a covariate that is not known ahead, and so has no lag 0."""
        return any(0 not in curve.lags for curve in self.basis.curves)

    def evaluate(self, panel: Panel) -> dict[Role, CombinedEffect]:
        """Compute the fitted regression's effects on `panel`, summed by the role of their terms.

        The roles are occasions (such as holidays), effects (such as the temperature), and the
        series' course (trend and season). Each sum has a log factor, an amount and flags for
        closures, all as times x series.
        """
        closed = self.calendar.closed(panel)
        return {
            role: CombinedEffect.of(parts, closed)
            for role, parts in self.split_by_driver(panel).items()
        }

    def split_by_driver(self, panel: Panel) -> dict[Role, list[DriverEffect]]:
        """Compute the fitted regression's effects on `panel`, as a list of drivers for each role.

        A driver is the name that terms are shown under, such as "holidays" or a covariate. The
        roles are occasions, effects such as the temperature's, and the series' course (trend and
        season). Each effect is times x series: a log factor for the series that it multiplies, and
        an amount in the data's unit for the others. Closures are not included.
        """
        columns = self._find_columns(panel)
        slots = number_slots_of_day(panel.times, panel.frequency)
        multiplies = self.multiplies[columns]
        sums: dict[tuple[Role, str], Floats] = defaultdict(lambda: np.zeros(panel.y.shape))
        for is_multiplicative in dict.fromkeys(multiplies.tolist()):
            in_form = multiplies == is_multiplicative
            form_columns = columns[in_form]
            cells = (slice(None), slice(None) if in_form.all() else in_form)
            spells = self.spells[:, form_columns]
            young = self.is_young[form_columns]
            form_panel = panel.select_series(in_form)
            groups = list(self.basis.groups(form_panel, is_multiplicative, spells))
            sizes = evaluate_groups(groups, self.coefficients[..., form_columns], slots)
            for group, size in zip(groups, sizes, strict=True):
                if not size.any():
                    continue
                # Other models cannot find a young series' season, so for them it is an effect.
                if group.role is Role.COURSE and group.is_yearly and young.any():
                    sums[Role.EFFECT, group.driver][cells] += size * young
                    size = size * ~young
                sums[group.role, group.driver][cells] += size
        parts = {
            role: [
                DriverEffect(driver, size, multiplies)
                for (sum_role, driver), size in sums.items()
                if sum_role is role
            ]
            for role in (Role.OCCASION, Role.EFFECT, Role.COURSE)
        }
        parts[Role.OCCASION] += [
            *self._periodic_effects(panel, multiplies),
            *self.calendar.parts(panel),
        ]
        return parts

    def count_lookback_steps(self, panel: Panel) -> int:
        """Return how many steps before a time of `panel` its covariates' terms may read."""
        cycle = panel.frequency.cycle
        return max((curve.count_lookback_steps(cycle) for curve in self.basis.curves), default=1)

    def isolate_extrapolation(self, panel: Panel) -> CombinedEffect:
        """Return the part of the effects that comes from covariates outside their fitted range.

        It is the holidays' and covariates' fitted effects on `panel`, less those with each known
        covariate clipped to that range: a log factor and an amount, each as times x series. A
        forecast that rests on it gets wider intervals.
        """
        clipped = dict(panel.known)
        for curve in self.basis.curves:
            # Only a covariate that is known ahead has the lag 0.
            if 0 in curve.lags:
                clipped[curve.name] = clipped[curve.name].clip(curve.knots[0], curve.knots[-1])
        whole, within_range = (
            by_role[Role.OCCASION] + by_role[Role.EFFECT]
            for by_role in map(self.evaluate, (panel, replace(panel, known=clipped)))
        )
        return CombinedEffect(
            whole.closed,
            whole.log_factor - within_range.log_factor,
            whole.amount - within_range.amount,
        )

    def flag_out_of_range(self, panel: Panel) -> Flags:
        """Flag, as times x series, where a covariate leaves the range that it had in the fit.

        Only covariates that are known ahead count: those with the lag 0. A curve's first and last
        knots are its range.
        """
        is_outside = np.zeros(panel.y.shape, bool)
        for curve in self.basis.curves:
            if 0 in curve.lags:
                values = panel.known[curve.name]
                is_outside |= (values < curve.knots[0]) | (values > curve.knots[-1])
        return is_outside

    def _find_columns(self, panel: Panel) -> Integers:
        """Return, for each series of `panel`, its column in the fitted arrays.

        Those have a column for each fitted series, and then one for each kind (category) of series.
        A new series takes its kind's, or else that of the kind "", which stands for all series.
        """
        if panel.ids == self.ids:
            return np.arange(len(self.ids))
        by_id = {name: column for column, name in enumerate(self.ids)}
        by_kind = {name: len(self.ids) + column for column, name in enumerate(self.kinds)}
        return np.array(
            [
                by_id.get(name, by_kind.get(panel.kinds.get(name, ""), by_kind[""]))
                for name in panel.ids
            ]
        )

    def _periodic_effects(self, panel: Panel, multiplies: Flags) -> Iterator[DriverEffect]:
        """Yield the effect of cycles found in the regression's residuals, if any series has one.

        Such a cycle, a fortnight for instance, is one that the calendar's terms miss. The effect is
        times x series: a log factor where `multiplies` flags the series, and else an amount in the
        data's unit. A pattern starts at the step after the fit's last time.
        """
        if not self.periods.keys().isdisjoint(panel.ids):
            steps = count_steps_after(self.basis.end, panel)
            size = np.zeros(panel.y.shape)
            for series, name in enumerate(panel.ids):
                if pattern := self.periods.get(name):
                    size[:, series] = np.take(pattern, steps, mode="wrap")
            yield DriverEffect(PERIODS_DRIVER, size, multiplies)


def write_effects(effects: Effects, folder: Path) -> dict[str, Any]:
    """Save the coefficients in `folder`, and return all other fields as JSON metadata."""
    content = BytesIO()
    np.save(content, effects.coefficients)
    write_bytes(content.getvalue(), folder / _COEFFICIENTS_FILE)
    return convert_arrays_to_lists(
        {key: value for key, value in asdict(effects).items() if key != "coefficients"}
    )


def read_effects(stored: dict[str, Any], folder: Path) -> Effects:
    """Rebuild the effects from the metadata of `write_effects`, and its array in `folder`."""
    with explain_read_errors(folder / _COEFFICIENTS_FILE) as path:
        coefficients = np.load(path, allow_pickle=False)
    curves = [Curve(**curve) for curve in stored["basis"]["curves"]]
    rebuilt: dict[str, Any] = {
        **{name: np.array(stored[name]) for name in ("multiplies", "spells", "is_young")},
        "basis": Basis(**stored["basis"] | {"curves": curves}),
        "coefficients": coefficients,
        "calendar": _read_calendar(stored["calendar"]),
    }
    return Effects(**stored | rebuilt)


def _read_calendar(stored: dict[str, Any]) -> Calendar:
    """Rebuild a calendar from its JSON form, in which the arrays are lists."""
    closures, events = (
        {name: np.array(values) for name, values in stored[kind].items()}
        for kind in ("closures", "events")
    )
    return Calendar(stored["ids"], np.array(stored["multiplies"], bool), closures, events)


def convert_arrays_to_lists(content: Any) -> Any:
    """Return `content` with its NumPy arrays as lists, also in nested dicts, for JSON."""
    if isinstance(content, dict):
        return {name: convert_arrays_to_lists(value) for name, value in content.items()}
    return content.tolist() if isinstance(content, np.ndarray) else content


def transfer_seasonality(effects: Effects, history: Panel) -> Effects:
    """Give each young series the mean yearly terms and median events of older ones of its kind.

    `effects` is the regression fitted to `history`, and a changed copy is returned. A series is
    young if it has too few years to show its own season, and its kind is its category in
    `history.kinds`. It also gets their median spell: a span of the year in which a series differs.
    Only multiplicative series take part.

    The result also has a column for each kind, to serve series that appear later; the kind "" is
    all series. The piecewise linear level is set to zero, as it was fitted only to keep drift out
    of the other terms. Covariate curves that no series uses are dropped.
    """
    groups = list(effects.basis.groups(history.history(1), True, effects.spells))
    term_groups = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    is_yearly = np.array([group.is_yearly for group in groups])[term_groups]
    series_kinds = np.array([history.kinds.get(name, "") for name in history.ids])
    young = is_young(mask_before_launch(history.y), history)
    can_donate = effects.multiplies & ~young & effects.coefficients.any(axis=(0, 1))
    kinds = sorted({"", *series_kinds[can_donate].tolist()})

    # In both lists, item 0 holds the series' own columns, and each kind appends one column.
    coefficients = [effects.coefficients.copy()]
    spells = [effects.spells.copy()]
    events = {name: sizes.copy() for name, sizes in effects.events.items()}
    calendar_columns = pd.Index(effects.calendar.ids).get_indexer(pd.Index(history.ids))
    for kind in kinds:
        donors = can_donate & ((series_kinds == kind) | (kind == ""))
        donor_coefficients = effects.coefficients[..., donors]
        mean = (
            donor_coefficients.mean(axis=2)
            if kind
            else _shrink_mean_coefficients(donor_coefficients, term_groups)
        )[..., None]
        # The row of NaN keeps the median defined without donors, where the spell becomes (0, 0).
        spell = np.nan_to_num(windows.median(np.vstack([effects.spells.T[donors], [np.nan] * 2])))
        coefficients.append(mean)
        spells.append(spell.astype(int)[:, None])
        recipients = young & effects.multiplies & ((series_kinds == kind) | (kind == ""))
        coefficients[0][np.ix_(is_yearly, np.arange(mean.shape[1]), recipients)] = mean[is_yearly]
        spells[0][:, recipients] = spells[-1]
        if kind:
            for sizes in events.values():
                sizes[calendar_columns[recipients]] = np.median(sizes[calendar_columns[donors]])

    drivers = np.array([group.driver for group in groups])[term_groups]
    all_coefficients = np.dstack(coefficients)
    all_coefficients[np.array([group.role is Role.LEVEL for group in groups])[term_groups]] = 0
    curves = [
        curve for curve in effects.basis.curves if all_coefficients[drivers == curve.name].any()
    ]
    unused = [curve.name for curve in effects.basis.curves if curve not in curves]
    return replace(
        effects,
        kinds=kinds,
        calendar=replace(effects.calendar, events=events),
        basis=replace(effects.basis, curves=curves),
        multiplies=np.append(effects.multiplies, np.ones(len(kinds), bool)),
        coefficients=all_coefficients[~np.isin(drivers, unused)],
        spells=np.hstack(spells),
        is_young=np.append(effects.is_young, np.ones(len(kinds), bool)),
    )


def _shrink_mean_coefficients(coefficients: Floats, term_groups: Integers) -> Floats:
    """Average coefficients over series, with James-Stein shrinkage of each group toward zero.

    `coefficients` is terms x times of day x series, and `term_groups` numbers each term's group. A
    group on which the series disagree vanishes. With under two series, all do. The result is terms
    x times of day, in the coefficients' unit.
    """
    count = coefficients.shape[2]
    if count < 2:
        return np.zeros(coefficients.shape[:2])
    mean = coefficients.mean(axis=2)
    mean_variance = coefficients.var(axis=2, ddof=1) / count
    signal, noise = (
        np.bincount(term_groups, squares.sum(axis=1)).astype(float)
        for squares in (mean**2, mean_variance)
    )
    kept_shares = np.nan_to_num(1 - windows.divide_or_nan(noise, signal)).clip(0, 1)
    return mean * kept_shares[term_groups, None]
