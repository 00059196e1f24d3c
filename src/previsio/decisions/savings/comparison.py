"""Actual against expected use, of one meter or of a total, and its row of the savings table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Conditions
from previsio.decisions.savings.drift import compute_chance, compute_half_width, cover_model_error
from previsio.decisions.savings.estimate import Estimate
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

#: Buildings of one portfolio drift together at least this much, as they share prices and policies.
_LEAST_CORRELATION = 0.1
#: With fewer months in common, the meters' drifts are taken to move as one.
_FEWEST_SHARED_MONTHS = 6
_BLOCK_DAYS = 30
#: A net use under this share of the gross has too much export in it for percentages.
_LEAST_NET_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Comparison:
    """What one row of the savings table rests on. Arrays have a value for each day."""

    name: str
    fuel: str
    unit: str
    #: NaN on a day that does not count.
    actual: Floats
    expected: Floats
    held_out: Floats
    temperature: Floats
    #: The value of each compared day's expected and actual use, as 2 x days, if there is a price.
    costs: Floats | None
    #: The days of the baseline, those of them that it learnt from, and the compared ones.
    is_before: Flags
    is_learnt: Flags
    is_compared: Flags
    bills: Integers | None
    parameters: int
    #: The scale of the drift, as a share of the expected use.
    drift_scale: float
    #: The half-width from the model's error alone, in the data's unit.
    fit_margin: float
    #: A normal year's use without the works, and with them.
    normal_year: tuple[float, float]
    #: The one meter's estimate. None for a total.
    estimate: Estimate | None = None
    #: The meters of a total.
    parts: tuple["Comparison", ...] = ()

    @property
    def totals(self) -> tuple[float, float]:
        """The expected and the actual use over the compared days."""
        days = self.is_compared
        return float(self.expected[days].sum()), float(self.actual[days].sum())

    @property
    def size(self) -> float:
        """The expected use over the compared days, with any export counted as use."""
        return float(np.abs(self.expected[self.is_compared]).sum())

    @property
    def has_percentages(self) -> bool:
        """False for a use near or below zero, such as a solar home's, whose shares mean nothing."""
        parts = (
            self.actual[self.is_learnt],
            self.expected[self.is_compared],
            self.actual[self.is_compared],
        )
        return self.totals[0] > 0 and all(map(_is_mostly_import, parts))

    def tabulate(self, levels: list[float], fit_level: float) -> dict[str, float]:
        """Return the row of the table, with bounds at each of `levels`, in percent.

        `fit_level` is that of the fit's margin, which the interval at that level covers.
        """
        expected, actual = self.totals
        one_percent = expected / 100 if self.has_percentages else np.nan
        saved = expected - actual
        scale = self._compute_scale(fit_level)
        # By the bound's suffix, the share by which the use might have drifted with no works.
        drifts = {}
        for level in levels:
            width = compute_half_width(scale, level)
            for side, drift in (("lo", -width), ("hi", width)):
                drifts[f"_{side}_{level:g}"] = np.expm1(drift) if self.has_percentages else drift
        row = {
            "days": int(self.is_compared.sum()),
            "expected": expected,
            "actual": actual,
            "saved": saved,
            **{f"saved{bound}": saved + drift * self.size for bound, drift in drifts.items()},
            "saved_pct": saved / one_percent,
        }
        for bound in drifts:
            # A share of what would have been used in that case, so it cannot pass 100.
            untreated = actual + row[f"saved{bound}"]
            row[f"saved_pct{bound}"] = (
                100 * row[f"saved{bound}"] / untreated if self.has_percentages else np.nan
            )
        row |= {
            "baseline_days": int(self.is_before.sum()),
            **self._score_baseline(),
            "fit_uncertainty": self.fit_margin,
            "fit_uncertainty_pct": self.fit_margin / one_percent,
            "untouched_pct": compute_chance(self._measure_change(), scale),
            **self._tabulate_normal_year(),
        }
        if self.costs is not None:
            expected_cost, actual_cost = np.nansum(self.costs, axis=1)
            money = expected_cost - actual_cost
            cost_size = np.nansum(np.abs(self.costs[0]))
            row["money"] = money
            row |= {f"money{bound}": money + drift * cost_size for bound, drift in drifts.items()}
        return row

    def _compute_scale(self, fit_level: float) -> float:
        """Return the scale of the drift, or a larger one if the model's own error needs it."""
        expected, actual = self.totals
        margin = self.fit_margin / (self.size or np.nan)
        if self.has_percentages:
            margin = self.fit_margin / expected
            return cover_model_error(self.drift_scale, margin, actual / expected, fit_level)
        least = np.nan_to_num(margin) / compute_half_width(1, fit_level)
        return float(np.maximum(self.drift_scale, least))

    def _measure_change(self) -> float:
        """Return the change from the expected use to the actual, on the scale of the drift."""
        expected, actual = self.totals
        if not self.has_percentages:
            return (actual - expected) / self.size if self.size else np.nan
        return float(np.log(actual / expected)) if actual else -np.inf

    def _tabulate_normal_year(self) -> dict[str, float]:
        without, with_works = self.normal_year
        has_base = self.has_percentages and without > 0 and with_works >= 0
        return {
            "normal_year_saved": without - with_works,
            "normal_year_saved_pct": 100 - 100 * with_works / without if has_base else np.nan,
        }

    def _score_baseline(self) -> dict[str, float]:
        """Return the baseline's fit statistics, as ASHRAE Guideline 14 defines them.

        NMBE is positive if the use was above the model. `cv_rmse` and `nmbe` are cross-validated.
        Errors are averaged within each bill. Percentages need a mean use well above zero.
        """
        days = pd.DataFrame({"y": self.actual, "fitted": self.expected, "held_out": self.held_out})[
            self.is_learnt
        ]
        count = len(days)
        if self.bills is not None:
            by_bill = days.groupby(self.bills[self.is_learnt])
            days, count = by_bill.transform("mean"), by_bill.ngroups
        y = days["y"]
        one_percent = y.mean() / 100 if y.mean() > 0 and _is_mostly_import(y.to_numpy()) else np.nan
        errors, held_out_errors = y - days["fitted"], y - days["held_out"]
        inflation = count / (count - self.parameters) if count > self.parameters else np.nan
        variance = y.var(ddof=0)
        return {
            "cv_rmse": np.sqrt((held_out_errors**2).mean()) / one_percent,
            "nmbe": held_out_errors.mean() / one_percent,
            "fitted_cv_rmse": np.sqrt((errors**2).mean() * inflation) / one_percent,
            "fitted_nmbe": errors.mean() * inflation / one_percent,
            "r2": 1 - (errors**2).mean() / variance if variance > 0 else np.nan,
        }


def _is_mostly_import(use: Floats) -> bool:
    return bool(np.nansum(use) >= _LEAST_NET_SHARE * np.nansum(np.abs(use)))


def compare_meter(
    estimate: Estimate, fuel: str, unit: str, level: float, normal: Conditions | None
) -> Comparison:
    """Return a meter's comparison. `level` is that of the fit's margin, in percent."""
    meter = estimate.meter
    counts = meter.is_before | meter.is_works | estimate.is_compared
    counts &= ~np.isnan(estimate.expected)
    actual, expected = np.where(counts, [meter.use, estimate.expected], np.nan)
    temperature = meter.conditions.temperature
    costs = None
    if meter.price is not None and not np.isnan(meter.price).all():
        costs = np.where(estimate.is_compared, meter.price * np.array([expected, actual]), np.nan)
    return Comparison(
        meter.name,
        fuel,
        unit,
        actual,
        expected,
        estimate.held_out,
        np.full(len(actual), np.nan) if temperature is None else temperature,
        costs,
        meter.is_before & counts,
        estimate.is_learnt,
        estimate.is_compared,
        meter.bills,
        estimate.baseline.parameters,
        estimate.drift.compute_scale(),
        estimate.compute_fit_margin(level),
        estimate.predict_normal_year(normal),
        estimate,
    )


def add_comparisons(name: str, parts: list[Comparison]) -> Comparison:
    """Return the total of meters of one fuel and unit.

    A compared day sums the meters that are compared on it. On an earlier day, a meter with a gap
    adds its mean use, so that gaps do not look like changes. Uncertainties add with the mean
    correlation of the meters' monthly residuals.
    """

    def stack(field: str) -> Floats:
        return np.array([getattr(part, field) for part in parts])

    compared = stack("is_compared").astype(bool)
    is_compared = np.asarray(compared.any(axis=0))
    is_earlier = ~np.logical_or.accumulate(is_compared) & ~np.isnan(stack("actual")).all(axis=0)
    mean_use = np.array([[part.actual[part.is_learnt].mean()] for part in parts])

    def add_days(field: str) -> Floats:
        values = stack(field)
        earlier = np.where(np.isnan(values), mean_use, values).sum(axis=0)
        later = np.where(compared, values, 0).sum(axis=0)
        return np.select([is_compared, is_earlier], [later, earlier], np.nan)

    correlation = _estimate_correlation(parts)

    def add_margins(margins: Floats) -> float:
        return float(
            np.sqrt(correlation * margins.sum() ** 2 + (1 - correlation) * margins @ margins)
        )

    costs = [part.costs for part in parts if part.costs is not None]
    first = parts[0]
    shares_bills = first.bills is not None and (stack("bills") == first.bills).all()
    is_before = is_earlier & stack("is_before").any(axis=0)
    learnt_by_all = is_earlier & stack("is_learnt").all(axis=0)
    without, with_works = stack("normal_year").sum(axis=0)
    return Comparison(
        name,
        first.fuel,
        first.unit,
        add_days("actual"),
        add_days("expected"),
        add_days("held_out"),
        windows.mean(stack("temperature")),
        np.nansum(costs, axis=0) if len(costs) == len(parts) else None,
        is_before,
        learnt_by_all if learnt_by_all.any() else is_before,
        is_compared,
        first.bills if shares_bills else None,
        int(stack("parameters").max()),
        add_margins(stack("drift_scale") * stack("size")) / (stack("size").sum() or np.nan),
        add_margins(stack("fit_margin")),
        (float(without), float(with_works)),
        parts=tuple(parts),
    )


def _estimate_correlation(parts: list[Comparison]) -> float:
    """Return the mean correlation between the meters' monthly residuals in their baselines."""
    residuals = pd.DataFrame(
        np.transpose(
            [np.where(part.is_learnt, part.actual - part.expected, np.nan) for part in parts]
        )
    )
    months = residuals.groupby(residuals.index // _BLOCK_DAYS).mean()
    pairs = months.corr(min_periods=_FEWEST_SHARED_MONTHS).to_numpy()[
        np.triu_indices(len(parts), 1)
    ]
    pairs = pairs[~np.isnan(pairs)]
    return max(float(pairs.mean()), _LEAST_CORRELATION) if len(pairs) else 1.0
