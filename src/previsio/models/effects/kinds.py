"""What a young or new series borrows from the older ones of its kind."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.models.effects.effects import Effects
from previsio.models.effects.fit import is_young
from previsio.models.effects.terms import Role
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.kinds import since_launch
from previsio.series.panel import Panel


def borrowed(effects: Effects, history: Panel) -> Effects:
    """With a column for each kind, whose year its young series take. The kind "" is all series.

    Curves that no series has a use for are dropped.
    """
    groups = list(effects.basis.groups(history.history(1), True, effects.spells))
    numbers = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    is_yearly = np.array([group.is_yearly for group in groups])[numbers]
    own = np.array([history.kinds.get(name, "") for name in history.ids])
    young = is_young(since_launch(history.y), history)
    teaches = effects.multiplies & ~young & effects.coefficients.any(axis=(0, 1))
    kinds = sorted({"", *own[teaches].tolist()})

    coefficients, spells = [effects.coefficients.copy()], [effects.spells.copy()]
    events = {name: sizes.copy() for name, sizes in effects.events.items()}
    places = pd.Index(effects.calendar.ids).get_indexer(pd.Index(history.ids))
    for kind in kinds:
        elders = teaches & ((own == kind) | (kind == ""))
        theirs = effects.coefficients[..., elders]
        mean = (theirs.mean(axis=2) if kind else _agreed(theirs, numbers))[..., None]
        spell = np.nan_to_num(windows.median(np.vstack([effects.spells.T[elders], [np.nan] * 2])))
        coefficients.append(mean)
        spells.append(spell.astype(int)[:, None])
        pupils = young & effects.multiplies & ((own == kind) | (kind == ""))
        coefficients[0][np.ix_(is_yearly, np.arange(mean.shape[1]), pupils)] = mean[is_yearly]
        spells[0][:, pupils] = spells[-1]
        if kind:
            for sizes in events.values():
                sizes[places[pupils]] = np.median(sizes[places[elders]])

    drivers, whole = np.array([g.driver for g in groups])[numbers], np.dstack(coefficients)
    whole[np.array([group.role is Role.LEVEL for group in groups])[numbers]] = 0
    curves = [curve for curve in effects.basis.curves if whole[drivers == curve.name].any()]
    unused = [curve.name for curve in effects.basis.curves if curve not in curves]
    return replace(
        effects,
        kinds=kinds,
        calendar=replace(effects.calendar, events=events),
        basis=replace(effects.basis, curves=curves),
        multiplies=np.append(effects.multiplies, np.ones(len(kinds), bool)),
        coefficients=whole[~np.isin(drivers, unused)],
        spells=np.hstack(spells),
        is_young=np.append(effects.is_young, np.ones(len(kinds), bool)),
    )


def _agreed(coefficients: Floats, groups: Integers) -> Floats:
    """For series of no stated kind: their mean, less what chance would explain of each group."""
    count = coefficients.shape[2]
    if count < 2:
        return np.zeros(coefficients.shape[:2])
    mean, doubt = coefficients.mean(axis=2), coefficients.var(axis=2, ddof=1) / count
    size, chance = (np.bincount(groups, own.sum(axis=1)).astype(float) for own in (mean**2, doubt))
    return mean * np.nan_to_num(1 - windows.divided(chance, size)).clip(0, 1)[groups, None]
