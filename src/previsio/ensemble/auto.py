"""The `auto` forecaster: an ensemble that forecasts a history without its calendar effects.

The additive regression removes what the calendar and the covariates do. The members forecast the
adjusted history, and the effects are put back. `Auto` averages the members by their prior weights.
A `Predictor` then reweighs them by their backtest errors, as `stack.py` describes.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.ensemble.members import (
    compute_prior_weights,
    forecast_local_members,
    forecast_naive_members,
)
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.storage import FittedParts, read_auto, write_auto
from previsio.models.additive import Additive, OriginCase
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES
from previsio.models.effects.faults import replace_one_off_episodes
from previsio.models.effects.terms import Role
from previsio.models.global_trees.counts import CountModel
from previsio.models.global_trees.features import LEVEL, FeatureSpec, has_growth_drivers
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.global_trees.rows import choose_origin_spacing, count_values_needed
from previsio.models.global_trees.settings import FEWEST_ROWS
from previsio.models.pretrained.settings import CHRONOS
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import join_blocks, join_blocks_by_name
from previsio.series.kinds import clip_if_never_negative, find_ceilings, has_stopped, is_sparse
from previsio.series.panel import BlockCases, Future, Panel


class Auto(Forecaster[AutoSettings], Stored):
    """The default model: gradient-boosted trees, regressions and local models, averaged."""

    schema = AutoSettings

    parts: FittedParts

    @property
    def spec(self) -> FeatureSpec:
        """The global model's feature spec, with every known covariate that any part reads."""
        spec = self.parts.global_model.spec
        effects = self.parts.additive.effects
        curves = [name for name, lags in effects.slopes.items() if 0 in lags]
        known = [*spec.known, *effects.calendar.covariates, *curves, *self.parts.counts.known]
        return replace(spec, known=list(dict.fromkeys(known)))

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit the additive regression, the global model and the count model from scratch."""
        self._fit(history, horizon, step, None)

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Refit on a longer history, adding to the existing trees if they have seen most of it."""
        self._fit(history, horizon, step, self.parts.global_model)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times` as the prior-weighted mean of the members."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Forecast from each (history, future) pair, with the blocks of series run in parallel."""
        cases = list(cases)
        blocks = cases[-1][0].blocks
        by_block = parallel_map(
            lambda block_cases: self._predict_cases(self.parts.additive.prepare_cases(block_cases)),
            [BlockCases(cases, block) for block in blocks],
            "blocks of series",
        )
        return [
            Forecast(
                join_blocks([part.values for part in parts], blocks),
                {name: method for part in parts for name, method in part.fallbacks.items()},
                members=join_blocks_by_name([part.members for part in parts], blocks),
                doubt=join_blocks([part.doubt for part in parts if part.doubt is not None], blocks),
                offsets=join_blocks_by_name([part.offsets for part in parts], blocks),
            )
            for parts in zip(*by_block, strict=True)
        ]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Split the forecast by driver, into arrays of steps x series that add up to it."""
        by_block = parallel_map(
            lambda block_cases: self._explain_case(*self.parts.additive.prepare_cases(block_cases)),
            [BlockCases([(history, future)], block) for block in history.blocks],
            "blocks of series",
        )
        return join_blocks_by_name(by_block, history.blocks)

    def copy_for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        """Fit a second model for origins at any time of day, or return None if this one serves.

        Origins that are `step` apart may all fall at one time of day, and the trees then learn only
        from such origins. The second model shares this one's additive regression.
        """
        if choose_origin_spacing(history, horizon, step) == 1:
            return None
        # Neighbouring origins say much the same, so half the rows teach nearly as much.
        rows = max(self.settings.rows // 2, FEWEST_ROWS)
        model = Auto(self.settings.model_copy(update={"rows": rows}), self.seed)
        model._fit(history, horizon, 1, None, self.parts.additive)
        return model

    def count_affordable_origins(self, history: Panel, horizon: int) -> int | None:
        """Return how many backtest origins the pretrained member can afford; None for no limit."""
        pretrained = self._build_pretrained(history)
        return pretrained.count_affordable_origins(history, horizon) if pretrained else None

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Let any pretrained member fetch its weights, and warn of a long backtest."""
        if pretrained := self._build_pretrained(history):
            pretrained.prepare(blank_sparse_series(history), horizon, origins)

    def choices(self) -> dict[str, float]:
        """Return what the fit chose, by name.

        "season" is the global model's season in steps. "global" is 1 if that model runs without the
        other members, and else 0. The rest are the additive regression's counts of effects.
        """
        season = {"season": self.parts.global_model.spec.season}
        return season | {"global": float(self.parts.is_driven)} | self.parts.additive.choices()

    def save(self, folder: Path) -> None:
        """Write the fitted model to `folder`."""
        write_auto(self.settings, self.seed, self.parts, folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a fitted model from the `folder` that `save` wrote."""
        settings, seed, parts = read_auto(folder)
        model = cls(settings, seed)
        model.parts = parts
        return model

    def _fit(
        self,
        history: Panel,
        horizon: int,
        step: int,
        earlier: GlobalModel | None,
        additive: Additive | None = None,
    ) -> None:
        """Fit every part, and keep them in `self.parts`.

        Sparse series train the count model, and the others the global model, which may add to the
        trees of `earlier`. A given `additive` regression is reused as it is.
        """
        if not additive:
            additive = Additive(seed=self.seed)
            additive.fit(history, horizon)
        adjusted, sparse = mask_one_off_episodes(
            additive.adjust_history(_sample_training_series(history))
        )
        counts = (
            CountModel.fit(adjusted.select_series(sparse), horizon, self.seed)
            if sparse.any()
            else CountModel()
        )
        model = GlobalModel(FeatureSpec.of(adjusted), [])
        dense = adjusted.select_series(~sparse)
        if dense.ids:
            model = GlobalModel.fit(dense, horizon, step, self.settings, self.seed, earlier)
        is_driven = bool(model.bands) and has_growth_drivers(dense)
        pretrained = None if is_driven else self._build_pretrained(history)
        if pretrained:
            pretrained.fit(history, horizon)
        self.parts = FittedParts(additive, model, counts, is_driven, pretrained)

    def _build_pretrained(self, history: Panel) -> Forecaster[Any] | None:
        """Build an unfitted Chronos member sized for `history`; None if it is not wanted."""
        settings = self.settings.pretrained
        if not settings:
            return None
        dense_count = np.count_nonzero(~is_sparse(history.y, history.frequency))
        return FAMILIES[CHRONOS].model_class(
            settings.fit_to_member_budget(len(history.times), int(dense_count))
        )

    def _predict_cases(self, cases: Iterable[OriginCase]) -> list[Forecast]:
        """Forecast each origin of one block. A pretrained member takes all origins in one batch."""
        if not self.parts.pretrained:
            return [self._predict_case(case, None) for case in cases]
        cases = list(cases)
        pretrained = self.parts.pretrained.predict_each(
            (blank_sparse_series(case.adjusted), case.future) for case in cases
        )
        return [
            self._predict_case(case, forecast)
            for case, forecast in zip(cases, pretrained, strict=True)
        ]

    def _predict_case(self, case: OriginCase, pretrained: Forecast | None) -> Forecast:
        """Forecast one origin: run the members, restore the effects, and average by prior weight.

        A member that has no finite forecast takes the others' mean, and a series that is too short
        takes a naive forecast. The result's `members` are each member's difference from the mean,
        as steps x series, which the stack later reweighs.

        `pretrained` is the Chronos member's forecast of the adjusted history, if there is one.
        """
        adjusted, sparse = mask_one_off_episodes(case.adjusted)
        members = self._predict_members(case, adjusted, sparse)
        if pretrained:
            members[CHRONOS] = pretrained.values
        values = np.stack(list(members.values()))
        is_lacking = ~np.isfinite(values)
        values[is_lacking] = np.nan
        weights = _prior_weights_at_origin(list(members), case) * ~is_lacking
        mean = windows.divide_or_nan(np.nansum(weights * values, axis=0), weights.sum(axis=0))
        with_naive = apply_fallbacks(mean, is_short(adjusted) & ~sparse, adjusted, case.future)
        is_fallback = np.isin(adjusted.ids, list(with_naive.fallbacks))
        values = case.ahead.apply_to(np.where(is_lacking | is_fallback, with_naive.values, values))
        values = clip_to_feasible_range(values, case.history, adjusted, sparse)
        # Around the first member, so that members which agree give exactly their value.
        weights = (weights + 1e-12) / (weights + 1e-12).sum(axis=0)
        mean = values[0] + (weights * (values - values[0])).sum(axis=0)
        return Forecast(
            mean,
            with_naive.fallbacks,
            members=dict(zip(members, (values - mean).astype(np.float32), strict=True)),
            doubt=self.parts.additive.measure_extrapolation(case, mean).astype(np.float32),
            offsets=_rescale_offsets(pretrained, case, is_fallback) if pretrained else {},
        )

    def _predict_members(
        self, case: OriginCase, adjusted: Panel, sparse: Flags
    ) -> dict[str, Floats]:
        """Return each member's forecast of the `adjusted` history, as steps x series.

        For a `sparse` series, every member gives the forecast of the count model. `adjusted` is the
        history without calendar and covariate effects, and the forecasts lack them too, though they
        are in the data's unit. `sparse` flags each intermittent series.
        """
        # The first series stands in where all are sparse, so that every block has every member.
        dense = ~sparse | (sparse.all() & (np.arange(len(sparse)) == 0))
        history = adjusted.select_series(dense)
        future = case.future.select_series(dense)
        dense_forecasts = self.parts.global_model.predict(history, future)
        # The other members would ignore a driver of growth, and so water down a scenario.
        if not self.parts.is_driven:
            additive = self.parts.additive.forecast_adjusted(case.only(dense, adjusted))
            dense_forecasts |= {"additive": additive} | forecast_local_members(history, future)
            dense_forecasts |= forecast_naive_members(history, future)
        members: dict[str, Floats] = {
            name: np.empty_like(case.ahead.amount) for name in dense_forecasts
        }
        sparse_forecasts = sparse.any() and self.parts.counts.predict(
            adjusted.select_series(sparse), case.future.select_series(sparse)
        )
        for name, values in dense_forecasts.items():
            members[name][:, dense] = values
            members[name][:, sparse] = sparse_forecasts
        return members

    def _explain_case(self, case: OriginCase) -> dict[str, Floats]:
        """Split one block's forecast into the level and its drivers, as steps x series each.

        The drivers are the regression's effects, and the global model's contributions times that
        model's prior weight. The level is the remainder, and is all there is for a fallback or a
        closure.
        """
        (forecast,) = self._predict_cases([case])
        adjusted, sparse = mask_one_off_episodes(case.adjusted)
        drivers = self.parts.additive.attribute_to_drivers(case, forecast.values, Role.EFFECT)
        if not sparse.all():
            # The first two members are the global model's: "trees" and "linear".
            global_weight = _prior_weights_at_origin(list(forecast.members), case)[:2].sum(axis=0)
            moves = self.parts.global_model.attribute_to_drivers(
                adjusted.select_series(~sparse), case.future.select_series(~sparse)
            )
            for name, move in moves.items():
                drivers.setdefault(name, np.zeros(forecast.values.shape))[:, ~sparse] += (
                    global_weight * move
                )
        unexplained = np.isin(adjusted.ids, list(forecast.fallbacks)) | case.ahead.closed
        drivers = {name: np.where(unexplained, 0, move) for name, move in drivers.items()}
        return {LEVEL: forecast.values - sum(drivers.values(), 0.0), **drivers}


def clip_to_feasible_range(
    forecasts: Floats, history: Panel, adjusted: Panel, sparse: Flags
) -> Floats:
    """Clip forecasts, which end in steps x series, to what each series' past allows.

    A capped series stays under its ceiling, and one that was never negative stays so. Unless it is
    `sparse`, a series is zero once it is discontinued, and at times of day that are always dark.
    `adjusted` is the history without its effects, and is NaN on closures and outages. `sparse`
    flags each intermittent series. A dark time of day is one that is always zero, such as a solar
    panel's night. The result has the shape and the unit of `forecasts`.
    """
    y = history.y
    forecasts = clip_if_never_negative(np.minimum(forecasts, find_ceilings(y)[-1]), y)
    if not (y == 0).any():
        return forecasts
    # Closures and outages are masked, so that their zeros do not look like an end.
    is_zero = has_stopped(np.where(np.isnan(adjusted.y), np.nan, y), history.frequency.season)
    is_zero = (is_zero | _is_dark(history, forecasts.shape[-2])) & ~sparse
    # Every value that a series has had may have fallen on a closure.
    return np.where(is_zero | np.isnan(adjusted.y).all(axis=0) & (y == 0).any(axis=0), 0, forecasts)


def _is_dark(history: Panel, steps: int) -> Flags:
    """Flag the next `steps` whose time of day is always zero, such as a solar panel's night.

    The result is steps x series. A flagged time of day was zero all last week, and not non-zero a
    year before the step. Daily and coarser data gets no flags.
    """
    y = history.y
    frequency = history.frequency
    if frequency.cycle == 1 or len(y) < frequency.season:
        return np.zeros((steps, y.shape[1]), bool)
    zero_all_week = (y[-frequency.season :].reshape(-1, frequency.cycle, y.shape[1]) == 0).all(
        axis=0
    )
    year_ago = len(y) - frequency.year + np.arange(steps) % frequency.year
    was_lit = (np.abs(y[np.maximum(year_ago, 0)]) > 0) & (year_ago >= 0)[:, None]
    return np.asarray(zero_all_week[np.arange(steps) % frequency.cycle] & ~was_lit)


def is_short(history: Panel) -> Flags:
    """Flag the series with too few values for the members: under three cycles' worth, or four.

    A cycle is the steps in a day, or one step of daily and coarser data.
    """
    return np.count_nonzero(~np.isnan(history.y), axis=0) < count_values_needed(
        history.frequency.cycle
    )


def apply_fallbacks(values: Floats, short: Flags, history: Panel, future: Future) -> Forecast:
    """Replace the forecasts of `short` series, and any that are not finite, with a naive one.

    `values` is steps x series. The naive forecast repeats the last day, or the last value of daily
    and coarser data. The result names the method used for each replaced series. `short` has a flag
    per series, for those with too few values.
    """
    short = short | ~np.isfinite(values).all(axis=0)
    if not short.any():
        return Forecast(values)
    cycle = history.frequency.cycle
    baseline = Baseline(BaselineSettings(method="seasonal_naive", season=cycle)).predict(
        history, future
    )
    method = "seasonal_naive" if cycle > 1 else "last_value"
    names = np.array(history.ids)[short & ~np.isnan(baseline.values[0])].tolist()
    fallbacks = {name: baseline.fallbacks.get(name, method) for name in names}
    return Forecast(np.where(short, baseline.values, values), fallbacks)


def mask_one_off_episodes(adjusted: Panel) -> tuple[Panel, Flags]:
    """Return a history with its one-off episodes smoothed over, and a flag per sparse series.

    An episode, such as a strike, is replaced by what the level and the season would have given.
    Sparse series, data finer than a day and panels with growth drivers are left as they are.
    """
    y = adjusted.y
    frequency = adjusted.frequency
    sparse = is_sparse(y, frequency)
    # An episode that a driver explains, as GDP does a recession, is worth learning from.
    if frequency.cycle == 1 and not sparse.all() and not has_growth_drivers(adjusted):
        y = np.where(sparse, y, replace_one_off_episodes(y, frequency.season))
    return replace(adjusted, y=y), sparse


def blank_sparse_series(history: Panel) -> Panel:
    """Return the history with NaN for its sparse series, which the pretrained member then skips."""
    return replace(history, y=np.where(is_sparse(history.y, history.frequency), np.nan, history.y))


def _rescale_offsets(
    pretrained: Forecast, case: OriginCase, is_fallback: Flags
) -> dict[str, Floats]:
    """Put the multiplicative effects back on the pretrained member's quantile offsets.

    An offset is a quantile's distance from that member's forecast, as steps x series. It becomes
    NaN on closures, and for the series that fell back on a naive forecast. `is_fallback` flags
    those series. The result is by percentage, in the data's unit.
    """
    scale = np.where(is_fallback | case.ahead.closed, np.nan, np.exp(case.ahead.log_factor))
    return {
        percent: (scale * offset).astype(np.float32)
        for percent, offset in pretrained.offsets.items()
    }


def _prior_weights_at_origin(members: list[str], case: OriginCase) -> Floats:
    """Return the members' prior weights at the case's origin, as members x steps x 1."""
    end = np.array([len(case.history.times)])
    leads = np.arange(len(case.future.times), dtype=float)
    return compute_prior_weights(members, case.history, end, leads).T


def _sample_training_series(history: Panel) -> Panel:
    """Select the series to train on: all, or a random block each of sparse and dense ones.

    A block is one of the groups of series in `history.blocks`. With a single block, all series are
    used. Otherwise each of the two samples has at most as many series as the first block.
    """
    blocks = history.blocks
    if len(blocks) == 1:
        return history
    sparse = is_sparse(history.y, history.frequency)
    is_sampled = np.zeros(len(history.ids), bool)
    for columns in map(np.flatnonzero, (sparse, ~sparse)):
        is_sampled[np.random.default_rng(0).permutation(columns)[: blocks[0].sum()]] = True
    return history.select_series(is_sampled)
