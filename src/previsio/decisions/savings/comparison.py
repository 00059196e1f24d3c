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
        """Whether a saving can be given as a percentage of the use.

        It cannot if the expected use is not positive, or if exports offset much of the use, as in a
        solar home.
        """
        parts = (
            self.actual[self.is_learnt],
            self.expected[self.is_compared],
            self.actual[self.is_compared],
        )
        return self.totals[0] > 0 and all(map(_is_mostly_import, parts))

    def tabulate(self, levels: list[float], fit_level: float) -> dict[str, float]:
        """Return one meter's or total's row of the savings table, by column name.

        `saved` is the expected less the actual use since the works, in the data's unit, and `money`
        is its value. Their bounds, at each of `levels` in percent, allow for the drift that a
        building shows with no works. `untouched_pct` is the chance of so large a change by drift
        alone. The interval at `fit_level` is at least as wide as the regression's own margin,
        `fit_uncertainty`. The baseline's fit statistics and a normal year's saving are included.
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
            "untouched_pct": compute_chance(self._measure_relative_change(), scale),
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
        """Return the scale of the t distribution behind a saving's interval, as a share of the use.

        It is that of the building's drift with no works, raised if need be until the interval at
        `fit_level` percent is as wide as the regression's own margin of error.
        """
        expected, actual = self.totals
        margin = self.fit_margin / (self.size or np.nan)
        if self.has_percentages:
            margin = self.fit_margin / expected
            return cover_model_error(self.drift_scale, margin, actual / expected, fit_level)
        least = np.nan_to_num(margin) / compute_half_width(1, fit_level)
        return float(np.maximum(self.drift_scale, least))

    def _measure_relative_change(self) -> float:
        """Return log(actual / expected) of the total use since the works: negative for a saving.

        For a use near or below zero, it is their difference over the sum of the absolute expected
        use.
        """
        expected, actual = self.totals
        if not self.has_percentages:
            return (actual - expected) / self.size if self.size else np.nan
        return float(np.log(actual / expected)) if actual else -np.inf

    def _tabulate_normal_year(self) -> dict[str, float]:
        """Return the saving in a year of normal weather, in the data's unit and in percent."""
        without, with_works = self.normal_year
        has_base = self.has_percentages and without > 0 and with_works >= 0
        return {
            "normal_year_saved": without - with_works,
            "normal_year_saved_pct": 100 - 100 * with_works / without if has_base else np.nan,
        }

    def _score_baseline(self) -> dict[str, float]:
        """Return the baseline's CV(RMSE), NMBE and R² on its training days (ASHRAE Guideline 14).

        `cv_rmse` and `nmbe` are cross-validated, and the others in-sample. All but `r2` are
        percentages of the mean use, and NaN unless that is well above zero. NMBE is positive if the
        use was above the model. Errors are averaged within each bill.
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
    """Collect one meter's actual and expected daily use, costs and uncertainties, for its saving.

    `estimate` has the meter and its fitted baseline, and `fuel` and `unit` label it. `level` is the
    confidence, in percent, of the regression's margin of error. `normal` is the weather of a normal
    year, or None for the meter's own. Days that do not count are NaN.
    """
    meter = estimate.meter
    is_counted = meter.is_before | meter.is_works | estimate.is_compared
    is_counted &= ~np.isnan(estimate.expected)
    actual, expected = np.where(is_counted, [meter.use, estimate.expected], np.nan)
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
        meter.is_before & is_counted,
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
    """Sum the actual and expected daily use of the meters `parts`, into a total called `name`.

    They have one fuel and unit. A day after the works sums the meters that are compared on it. On
    an earlier day, a meter with a gap adds its mean use, so that gaps do not look like changes.
    Uncertainties add with the mean correlation of the meters' monthly residuals.
    """

    def stack(field: str) -> Floats:
        return np.array([getattr(part, field) for part in parts])

    compared = stack("is_compared").astype(bool)
    is_compared = np.asarray(compared.any(axis=0))
    is_earlier = ~np.logical_or.accumulate(is_compared) & ~np.isnan(stack("actual")).all(axis=0)
    mean_use = np.array([[part.actual[part.is_learnt].mean()] for part in parts])

    def add_days(field: str) -> Floats:
        """Sum the meters' daily use in the attribute `field`, such as "actual", by day.

        A day since the works sums the meters that are compared on it. An earlier day sums all, with
        a meter's mean use for its gap. A day with nothing to sum is NaN.
        """
        values = stack(field)
        earlier = np.where(np.isnan(values), mean_use, values).sum(axis=0)
        later = np.where(compared, values, 0).sum(axis=0)
        return np.select([is_compared, is_earlier], [later, earlier], np.nan)

    correlation = _estimate_correlation(parts)

    def add_correlated_margins(margins: Floats) -> float:
        variance = correlation * margins.sum() ** 2 + (1 - correlation) * margins @ margins
        return float(np.sqrt(variance))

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
        add_correlated_margins(stack("drift_scale") * stack("size"))
        / (stack("size").sum() or np.nan),
        add_correlated_margins(stack("fit_margin")),
        (float(without), float(with_works)),
        parts=tuple(parts),
    )


def _estimate_correlation(parts: list[Comparison]) -> float:
    """Return the mean pairwise correlation of the meters' monthly residuals before their works.

    It is at least 0.1, and is 1 if no two of the meters `parts` have six months in common.
    """
    by_meter = [np.where(part.is_learnt, part.actual - part.expected, np.nan) for part in parts]
    residuals = pd.DataFrame(np.transpose(by_meter))
    months = residuals.groupby(residuals.index // _BLOCK_DAYS).mean()
    correlations = months.corr(min_periods=_FEWEST_SHARED_MONTHS).to_numpy()
    pairs = correlations[np.triu_indices(len(parts), 1)]
    pairs = pairs[~np.isnan(pairs)]
    return max(float(pairs.mean()), _LEAST_CORRELATION) if len(pairs) else 1.0
