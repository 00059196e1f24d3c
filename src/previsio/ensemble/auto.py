"""The `auto` forecaster: an ensemble of independent members.

`Auto` fits the members of `members.py`, and averages them by the prior weights of `priors.py`. A
`Predictor` then reweighs them by their backtest errors, as `stack.py` describes.
"""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.ensemble import members
from previsio.ensemble.run import MeanForecasts, MemberRun
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.storage import FittedParts, read_auto, write_auto
from previsio.models.additive import Additive
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES
from previsio.models.effects.adjustment import Adjustment, Removal
from previsio.models.global_trees.counts import CountModel
from previsio.models.global_trees.features import has_growth_drivers
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.pretrained.settings import CHRONOS
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import parallel_map
from previsio.series.blocks import join_blocks, join_blocks_by_name
from previsio.series.kinds import is_sparse, mask_before_launch
from previsio.series.origins import Case, Origins, group_cases
from previsio.series.panel import BlockCases, Future, Panel

#: A very large panel's regression is kept by a further fit if it has seen this share of the times.
_LEAST_SEEN_SHARE = 0.9


class Auto(Forecaster[AutoSettings], Stored):
    """The default model: gradient-boosted trees, regressions and local models, averaged."""

    schema = AutoSettings
    origins_per_task = 64

    parts: FittedParts
    #: By member, as steps x series, the weights that `explain` uses in place of the priors.
    _stack_weights: Mapping[str, Floats] | None = None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit every member from scratch."""
        self._fit(history, horizon, step, None)

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Refit on a longer history, adding to the existing trees if they have seen most of it."""
        self._fit(history, horizon, step, self.parts)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times` as the prior-weighted mean of the members."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Forecast from each (history, future) pair, with the blocks of series run in parallel."""
        cases = list(cases)
        forecasts: dict[int, Forecast] = {}
        for numbers, longest, ends in group_cases(cases):
            history, future = longest
            if len(future.times) > self.parts.horizon:
                raise PrevisioError(
                    f"The model was fitted for {self.parts.horizon} steps, not "
                    f"{len(future.times)}. Fit again."
                )
            by_block = parallel_map(
                partial(self._predict_block, ends),
                [BlockCases([longest], block) for block in history.blocks],
                "blocks of series",
            )
            forecasts |= dict(zip(numbers, _join_by_origin(by_block, history), strict=True))
        return [forecasts[number] for number in range(len(cases))]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Split the forecast of `future.times` into a level and what each driver adds to it.

        A driver is a cause such as a covariate or the time of year. The arrays, by name, are steps
        x series in the data's unit, and add up to the forecast.
        """
        # Each member's weight, as steps x series. With none, the prior weights serve.
        weights = self._stack_weights or {}
        by_block = parallel_map(
            lambda job: self._explain_block(*job),
            [
                (
                    BlockCases([(history, future)], block),
                    {k: w[:, block] for k, w in weights.items()},
                )
                for block in history.blocks
            ],
            "blocks of series",
        )
        return join_blocks_by_name(by_block, history.blocks)

    def with_member_weights(self, weights: Mapping[str, Floats]) -> Self:
        """Return a copy that explains the members' mean by these weights, each steps x series."""
        model = copy(self)
        model._stack_weights = weights
        return model

    def count_affordable_origins(self, history: Panel, horizon: int) -> int | None:
        """Return how many backtest origins the pretrained member can afford; None for no limit."""
        pretrained = self._build_pretrained(history)
        return pretrained.count_affordable_origins(history, horizon) if pretrained else None

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Let any pretrained member fetch its weights, and warn of a long backtest."""
        if pretrained := self._build_pretrained(history):
            is_skipped = is_sparse(history.y, history.frequency)
            regular = replace(history, y=np.where(is_skipped, np.nan, history.y))
            pretrained.prepare(regular, horizon, origins)

    def choices(self) -> dict[str, float]:
        """Return what the fit chose, by name.

        "season" is the boosted trees' season in steps. "global" is 1 if a covariate drives growth,
        so that the ensemble leaves out the members that would ignore it, and else 0. The rest are
        the regression's counts of effects.
        """
        trees = self.parts.adjusted_trees
        season = {"season": trees.spec.season} if trees else {}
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

    def _fit(self, history: Panel, horizon: int, step: int, earlier: FittedParts | None) -> None:
        """Fit the ensemble's members that learn from `history`, and keep them in `self.parts`.

        They are a regression on the calendar and covariates, a count model for the intermittent
        series, two boosted-tree models for the others, and any pretrained network. `horizon` and
        `step`, the distance between origins, are in steps. `earlier` is a previous fit to build on,
        or None to start afresh.
        """
        if earlier and _can_keep_regression(earlier.additive, history):
            additive = earlier.additive
        else:
            additive = Additive(seed=self.seed)
            additive.fit(history, horizon)
        sample = _sample_training_series(history)
        closed = additive.effects.calendar.closed(sample)
        sparse = is_sparse(np.where(closed, np.nan, sample.y), sample.frequency)
        counts = CountModel()
        if sparse.any():
            counts = _fit_counts(additive, sample.select_series(sparse), horizon, self.seed)
        regular = None
        if not sparse.all():
            origins = Origins.from_history(sample.select_series(~sparse))
            regular = Adjustment(additive.effects, origins)

        def fit_trees(
            removal: Removal, seed: int, earlier_trees: GlobalModel | None
        ) -> GlobalModel | None:
            """Fit boosted trees to the non-intermittent series, or return None if there are none.

            `removal` says which of the regression's effects are first taken out of the values. If
            only occasions such as holidays are, the trees must learn the time of year themselves.
            `earlier_trees` is a previous fit to build on.
            """
            if not regular:
                return None
            training = regular.remove(removal)
            learns_year = removal is Removal.OCCASIONS
            return GlobalModel.fit(
                training, learns_year, horizon, step, self.settings, seed, earlier_trees
            )

        trees = fit_trees(members.Trees.removal, self.seed, earlier.trees if earlier else None)
        adjusted_trees = fit_trees(
            members.AdjustedTrees.removal,
            self.seed + 1,
            earlier.adjusted_trees if earlier else None,
        )
        # The network would ignore a covariate that drives growth, such as a population.
        is_driven = bool(adjusted_trees) and has_growth_drivers(sample.select_series(~sparse))
        pretrained = None if is_driven else self._build_pretrained(history)
        if pretrained:
            pretrained.fit(history, horizon)
        self.parts = FittedParts(
            horizon,
            history.times[-1].tz_localize(None).isoformat(),
            additive,
            trees,
            adjusted_trees,
            counts,
            is_driven,
            pretrained,
        )

    def _build_pretrained(self, history: Panel) -> Forecaster[Any] | None:
        """Build an unfitted Chronos member sized for `history`; None if it is not wanted."""
        settings = self.settings.pretrained
        if not settings:
            return None
        dense_count = np.count_nonzero(~is_sparse(history.y, history.frequency))
        return FAMILIES[CHRONOS].model_class(
            settings.fit_to_member_budget(len(history.times), int(dense_count))
        )

    def _predict_block(self, ends: Integers, cases: Iterable[Case]) -> MeanForecasts:
        """Return the ensemble's forecasts for one group of series, as origins x steps x series.

        They are the mean of the member models, by the weights that hold before any backtest.
        `cases` holds one (history, future) pair, and `ends` has each origin's number of rows of
        that history. The result also has each member's difference from the mean.
        """
        (case,) = cases
        origins = Origins.from_case(case, self.parts.fitted_until, ends)
        return MemberRun(self.parts, origins).average()

    def _explain_block(
        self, cases: Iterable[Case], weights: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Split a forecast into a level and what each driver adds: by name, as steps x series.

        `cases` holds one (history, future) pair. `weights` has each member's, as steps x series. If
        it is empty, the prior weights serve.
        """
        (case,) = cases
        origins = Origins.from_case(case, self.parts.fitted_until)
        return MemberRun(self.parts, origins).explain(weights)


def _join_by_origin(by_block: list[MeanForecasts], history: Panel) -> list[Forecast]:
    """Join forecasts that were made for groups of series, into a `Forecast` for each origin.

    `by_block` has an ensemble's results, origins x steps x series, for each group in
    `history.blocks`. A `Forecast` is steps x all series. It names the series that got only a naive
    forecast. It also has, in the data's unit, each member's forecast less the mean (`members`), any
    extra standard deviation (`doubt`), and how far a member's own quantiles lie from its forecast
    (`offsets`).
    """
    blocks = history.blocks
    values = join_blocks([part.values for part in by_block], blocks)
    doubts = join_blocks([part.doubts for part in by_block], blocks)
    is_fallback = join_blocks([part.is_fallback for part in by_block], blocks)
    departures = join_blocks_by_name([part.departures for part in by_block], blocks, np.nan)
    offsets = join_blocks_by_name([part.offsets for part in by_block], blocks, np.nan)
    ids = np.array(history.ids)
    return [
        Forecast(
            values[origin],
            dict.fromkeys(ids[is_fallback[origin]].tolist(), members.name_naive(history)),
            members={name: departure[origin] for name, departure in departures.items()},
            doubt=doubts[origin],
            offsets={percent: offset[origin] for percent, offset in offsets.items()},
        )
        for origin in range(len(values))
    ]


def _can_keep_regression(additive: Additive, history: Panel) -> bool:
    """Tell whether `history` is very large, and adds too little to be worth a new regression."""
    is_seen = history.times.tz_localize(None) <= np.datetime64(additive.effects.basis.end)
    has_same_series = additive.effects.ids == history.ids
    return len(history.blocks) > 1 and has_same_series and is_seen.mean() >= _LEAST_SEEN_SHARE


def _fit_counts(additive: Additive, history: Panel, horizon: int, seed: int) -> CountModel:
    """Fit the count model to intermittent series, without their closures and events."""
    adjustment = Adjustment(additive.effects, Origins.from_history(history))
    sales = mask_before_launch(adjustment.subtract(members.Counts.removal))
    return CountModel.fit(replace(history, y=sales), horizon, seed)


def _sample_training_series(history: Panel) -> Panel:
    """Select the series to train on: all, or a random sample of a panel that is too large.

    Such a panel is split into several `blocks`, groups of series that are small enough to work on
    at once. The intermittent series and the others are then sampled apart, each up to the size of
    the first block.
    """
    blocks = history.blocks
    if len(blocks) == 1:
        return history
    sparse = is_sparse(history.y, history.frequency)
    is_sampled = np.zeros(len(history.ids), bool)
    for columns in map(np.flatnonzero, (sparse, ~sparse)):
        is_sampled[np.random.default_rng(0).permutation(columns)[: blocks[0].sum()]] = True
    return history.select_series(is_sampled)
