"""Learning a history's effects: closures first, then covariates, then calendar events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.models.effects.closures import closing_flags, closing_occasions
from previsio.models.effects.effects import IS_OFF, IS_ON, LOGARITHM, VALUE, Effects, input_of
from previsio.models.effects.events import departures, find_events
from previsio.models.effects.responses import find_responses
from previsio.models.global_trees.feature_spec import drifts, is_flag, is_rare
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.kinds import has_stopped, is_sparse
from previsio.series.occasions import occasions
from previsio.series.panel import Panel

_YEARS_READ, _FEWEST_TIMES = 12, 8
#: Amounts must leave this much less than factors do, to be preferred.
_CLEARLY_BETTER = 0.8
#: How far past its range so far a covariate still counts, as a share of that range.
_BEYOND = 0.5
_FEWEST_RESPONSE_STEPS = 800


def find_effects(history: Panel) -> Effects:
    frequency = history.frequency
    length = len(history.times)
    history = history.history(length, max(length - max(_YEARS_READ * frequency.year, 60), 0))
    if length < _FEWEST_TIMES:
        return Effects()
    flags = [name for name, values in history.known.items() if is_flag(values)]
    days = _by_day(history, flags) if frequency.cycle > 1 else history
    calendar = occasions(days.times, days.frequency) if frequency.year > 4 else {}
    calendar |= _rare_flags(days, flags)

    effects = Effects(history.ids, np.zeros(len(history.ids), bool))
    if (history.y == 0).any():
        running = ~has_stopped(history.y, frequency.season)
        states = {
            s + name: input_of(s + name, history.known) > 0
            for name in flags
            for s in (IS_ON, IS_OFF)
        }
        effects = replace(effects, closures=closing_flags(history.y, states))
        left = np.where(
            running,
            _without(replace(effects, closures=_by_shared_flags(effects, days)), days),
            np.nan,
        )
        effects = replace(effects, closures=closing_occasions(left, calendar) | effects.closures)

    y = _without(effects, history)
    y = np.where(is_sparse(y, frequency), np.nan, y)
    is_positive = ~(y < 0).any(axis=0) & ((y == 0).sum(axis=0) <= 0.1 * (y > 0).sum(axis=0))
    effects = replace(
        effects, multiplies=is_positive | ((frequency.cycle > 1) & ~(y < 0).any(axis=0))
    )
    # A response can drift, as a price's does when more wind farms are built.
    start = max(len(y) - max(frequency.year, _FEWEST_RESPONSE_STEPS), 0)
    effects = _with_responses(effects, replace(history, y=y).history(len(y), start))

    adjusted = replace(history, y=np.where(np.isnan(y), np.nan, _without(effects, history)))
    daily = _by_day(adjusted, []).y if frequency.cycle > 1 else adjusted.y
    z = np.where(effects.multiplies, _logarithm(daily), daily)
    # The week's own pattern is not an event.
    calendar = {name: times for name, times in calendar.items() if not name.startswith("weekday")}
    events = (
        find_events(departures(z, days.frequency), calendar, effects.multiplies) if calendar else {}
    )
    return replace(effects, events=events)


def _by_shared_flags(effects: Effects, days: Panel) -> dict[str, Flags]:
    """The closures that can be told from `days`."""
    return {
        n: closes for n, closes in effects.closures.items() if n.partition(":")[2] in days.known
    }


def _without(effects: Effects, panel: Panel) -> Floats:
    return effects.at(panel.ids, panel.future(0, len(panel.times)), panel.frequency).removed(
        panel.y
    )


def _logarithm(y: Floats) -> Floats:
    return np.log(np.where(y > 0, y, np.nan))


def _by_day(panel: Panel, flags: list[str]) -> Panel:
    """Means of the days that have their usual number of values, with the flags of whole days."""
    dates = panel.times.tz_localize(None).normalize()
    groups = pd.DataFrame(panel.y).groupby(dates)
    counts, means = groups.count(), groups.mean()
    y = means.where(counts >= counts.where(counts > 0).median() - panel.frequency.cycle // 12)
    by_day = {
        name: pd.DataFrame(panel.known[name]).groupby(dates).mean().to_numpy() for name in flags
    }
    known = {name: values for name, values in by_day.items() if is_flag(values)}
    return Panel(
        panel.ids, pd.DatetimeIndex(y.index), Frequency(pd.offsets.Day()), y.to_numpy(), known
    )


def _rare_flags(days: Panel, flags: list[str]) -> dict[str, Integers]:
    """A rare flag that all series share, such as one holiday, is an occasion like any other."""
    shared = {name: days.known[name] for name in flags if name in days.known}
    return {
        IS_ON + name: np.flatnonzero(values == 1)
        for name, values in shared.items()
        if values.shape[1] == 1 and is_rare(values) and (values == 1).any()
    }


def _with_responses(effects: Effects, history: Panel) -> Effects:
    names = _response_inputs(history)
    if not names:
        return effects
    y, frequency = history.y, history.frequency
    logs = np.where(effects.multiplies, _logarithm(y), np.nan)
    logged = [_better_form(name, history, logs) for name in names]
    as_amounts = find_responses(y, _stacked(names, history), frequency, pooled=False)
    as_factors = find_responses(logs, _stacked(logged, history), frequency, pooled=True)
    is_exact = as_amounts.rest < _CLEARLY_BETTER * as_factors.rest * windows.median(y)
    multiplies = effects.multiplies & ~(is_exact & as_amounts.slopes.any(axis=0))

    slopes: dict[str, Floats] = {}
    for inputs, fit, used in ((names, as_amounts, ~multiplies), (logged, as_factors, multiplies)):
        for name, own in zip(inputs, fit.slopes * used, strict=True):
            if own.any():
                slopes[name] = slopes.get(name, 0) + own
    ranges = {
        name: _range(np.broadcast_to(input_of(name, history.known), y.shape)) for name in slopes
    }
    return replace(effects, multiplies=multiplies, slopes=slopes, ranges=ranges)


def _response_inputs(history: Panel) -> list[str]:
    """Of a text column's categories, the commonest is what the others are measured from."""
    known = {
        name: values
        for name, values in history.known.items()
        if not (values.shape[1] == 1 and is_flag(values) and is_rare(values)) and not drifts(values)
    }
    categories = [name for name in known if "=" in name and is_flag(known[name])]
    for column in {name.partition("=")[0] for name in categories}:
        own = [name for name in categories if name.partition("=")[0] == column]
        if np.nanmin(sum(np.broadcast_to(known[name], history.y.shape) for name in own)) == 1:
            del known[max(own, key=lambda name: np.nanmean(known[name]))]
    return [VALUE + name for name in known]


def _better_form(name: str, history: Panel, logs: Floats) -> str:
    """A positive covariate enters as a logarithm if the series' changes follow that better."""
    if (input_of(name, history.known) <= 0).any():
        return name
    changes = np.diff(logs, axis=0)

    def agreement(form: str) -> float:
        moves = np.diff(input_of(form, history.known), axis=0) + 0 * changes
        products = np.nansum(moves * changes, axis=0) ** 2
        return float(np.nansum(windows.divided(products, np.nansum(moves**2, axis=0))))

    return max([LOGARITHM + name.removeprefix(VALUE), name], key=agreement)


def _stacked(names: list[str], history: Panel) -> Floats:
    inputs = [np.broadcast_to(input_of(name, history.known), history.y.shape) for name in names]
    return np.stack(inputs, axis=2)


def _range(values: Floats) -> Floats:
    """3 x series. A series in which the input never varied takes the range of all."""
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = most > least
    least, most = np.where(varies, least, np.nanmin(least)), np.where(varies, most, np.nanmax(most))
    beyond = _BEYOND * (most - least)
    return np.nan_to_num(np.stack([windows.median(values), least - beyond, most + beyond]))
