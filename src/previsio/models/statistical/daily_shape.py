"""Two local models for data finer than a day: a usual day, corrected by the latest departure."""

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.panel import Future, Panel

_DAYS_READ = 28
#: How far the mean day leans to the days of its own kind: working days, or weekends.
_KIND_SHARE = 0.5
#: The steps on either side that smooth the mean day, as parts of a day. Each series takes its best.
_SMOOTHING = (0, 1 / 48, 1 / 24)


def daily_shapes(history: Panel, future: Future) -> dict[str, Floats]:
    """`mean_day` and `last_day`, as steps x series."""
    cycle, steps = history.frequency.cycle, len(future.times)
    days = min(len(history.times) // cycle, _DAYS_READ)
    if days < 3:
        return dict.fromkeys(["mean_day", "last_day"], np.full((steps, len(history.ids)), np.nan))
    recent = history.history(len(history.times), len(history.times) - days * cycle)
    is_weekend = np.concatenate([recent.times.day_of_week, future.times.day_of_week]) > 4
    fitted, ahead = _mean_day(recent.y, is_weekend, cycle)
    y = windows.filled(recent.y, cycle)
    repeated = y[np.arange(steps) % cycle - cycle]
    return {
        "mean_day": ahead + _lasting_part(recent.y - fitted, steps, max(cycle // 48, 1)),
        "last_day": repeated + _lasting_part(y - windows.lagged(y, cycle), steps, 1),
    }


def _mean_day(y: Floats, is_weekend: Flags, cycle: int) -> tuple[Floats, Floats]:
    """For each past time, the mean of the other days; and for each future time, of them all."""
    slots = np.arange(len(is_weekend)) % cycle
    candidates = []
    for half in dict.fromkeys(round(part * cycle) for part in _SMOOTHING):
        smooth = windows.trailing_mean(
            np.vstack([y, np.full((half, y.shape[1]), np.nan)]), 2 * half + 1
        )[half:]
        everyday = _of_other_days(smooth, slots, cycle)
        by_kind = [
            _of_other_days(
                np.where((is_weekend[: len(y)] == kind)[:, None], smooth, np.nan), slots, cycle
            )
            for kind in (False, True)
        ]
        own = np.where(is_weekend[:, None], by_kind[1], by_kind[0])
        candidates.append(everyday + _KIND_SHARE * np.nan_to_num(own - everyday))
    best = np.argmin(
        [np.nansum(np.abs(y - usual[: len(y)]), axis=0) for usual in candidates], axis=0
    )
    usual = np.take_along_axis(np.stack(candidates), best[None, None], axis=0)[0]
    return usual[: len(y)], usual[len(y) :]


def _of_other_days(values: Floats, slots: Integers, cycle: int) -> Floats:
    by_slot, seen = windows.by_cycle(values, cycle), ~np.isnan(values)
    sums, counts = np.nansum(by_slot, axis=0)[slots], (~np.isnan(by_slot)).sum(axis=0)[slots]
    sums[: len(values)] -= np.nan_to_num(values)
    counts[: len(values)] -= seen
    return windows.divided(sums, counts)


def _lasting_part(departure: Floats, steps: int, span: int) -> Floats:
    """The mean departure of the last `span` steps, times the share that has lasted to each step."""
    latest = np.nan_to_num(windows.trailing_mean(departure, span))
    size = 1 << (len(departure) + steps).bit_length()
    spectra = [np.fft.rfft(values, size, axis=0) for values in (np.nan_to_num(departure), latest)]
    products = np.fft.irfft(spectra[0] * spectra[1].conj(), size, axis=0)[1 : steps + 1]
    share = np.nan_to_num(windows.divided(products, np.sum(latest**2, axis=0))).clip(0, 1)
    return np.asarray(share * latest[-1])
