"""The models that params.yaml lists: an `Entry` for each, in a `Group` for each family and table.

An entry's keys are checked, and its model's code is imported, only when they are used.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pkgutil import resolve_name
from typing import Annotated, Any

from pydantic import AfterValidator

from previsio.models.core.adapter import RegressorForecaster
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import FAMILIES, Use, list_families
from previsio.models.core.settings import ForecasterSettings
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.search_space import Point, Space, apply_point, read_sweep
from previsio.runtime.errors import PrevisioError
from previsio.runtime.named_code import find_class_names
from previsio.runtime.settings import (
    ModelName,
    make_unknown_key_error,
    merge_nested,
    parse_settings,
)

#: The tables that several studies have: the thesis's own test, the test on the future, and that
#: test's forecasts of the sum of the series.
PAPER = "paper"
BACKTEST = "backtest"
BACKTEST_TOTAL = "backtest_total"
#: Stands in for a table's name in the one run of a study's forecast stage.
FORECAST = "forecast"
#: The folder of the baselines that a user's study always gets.
BASELINES = "baselines"
#: In a run's record: the percentage of forecasts whose weather was itself a past forecast.
ARCHIVED_WEATHER_KEY = "archived_weather"
#: The similarity from which a key counts as a misspelt `sweep`: `sweeps` and `swep`, not `seed`.
_MISSPELLING_SIMILARITY = 0.8

#: A model's keys as params.yaml has them, not yet checked.
Keys = dict[Any, Any]
#: The models of one family, by name.
Models = dict[ModelName, Keys | None]


def _require_baseline(forecasters: dict[str, Models]) -> dict[str, Models]:
    """Return a `forecasters` block unchanged, or raise a ValueError if it has no baseline."""
    if not forecasters.get("baseline"):
        raise ValueError(
            f"skill is measured over a baseline, and it has only: {', '.join(forecasters)}. "
            "Add `baseline: {last_value: {method: last_value}}`."
        )
    return forecasters


#: A published study's `forecasters` block: by family, then by name.
Forecasters = Annotated[dict[str, Models], AfterValidator(_require_baseline)]


@dataclass(frozen=True)
class Group:
    """The models of one family in one of a study's tables."""

    table: str
    family: str
    #: The keys that lead to the models from the study's block of params.yaml.
    path: tuple[str, ...]
    models: Mapping[str, Keys | None]
    #: The family's name in the registry, if the study calls it something else.
    registered: str | None = None
    #: The class of an entry's keys, as `module:Class`, if the study has keys of its own.
    schema: str | None = None
    #: The study's key that gives every entry its defaults.
    common: str | None = None
    #: Whether these are the thesis's models, borrowed for the backtest. Each is fitted only once.
    is_borrowed: bool = False
    #: Goes before each name in the tables, where two families have the same names.
    prefix: str = ""

    @property
    def code(self) -> list[str]:
        """The classes that this family's models load by name, each as `module:Class`.

        No import statement shows them, so the checksum of a stage's code needs this list.
        """
        family = FAMILIES.get(self.registered or self.family)
        classes = list(family.classes) if family else []
        if self.schema:
            classes.append(self.schema)
        return classes

    def select_for_backtest(self, names: Collection[str], prefix: str = "") -> "Group":
        """Return a backtest group of those models whose prefixed name is in `names`."""
        models = {name: keys for name, keys in self.models.items() if prefix + name in names}
        return replace(self, table=BACKTEST, models=models, is_borrowed=True, prefix=prefix)


def forecaster_groups(
    forecasters: Mapping[str, Models], **fields_by_family: Mapping[str, Any]
) -> list[Group]:
    """Return the models to backtest, as a `Group` for each family, such as "baseline".

    `forecasters` is that block of a study in params.yaml: by family, then by name, each model's
    keys. A keyword gives further fields of one family's `Group`: `thesis={"registered": "xgboost"}`
    says that what the study calls "thesis" is the registry's "xgboost".
    """
    return [
        Group(BACKTEST, family, ("forecasters", family), models, **fields_by_family.get(family, {}))
        for family, models in forecasters.items()
    ]


@dataclass(frozen=True)
class Entry:
    """One model of params.yaml: its keys, and the means to check them and to build the model."""

    group: Group
    name: str
    #: Its dotted path in params.yaml.
    place: str
    #: Its keys over its group's common ones, without `sweep`.
    keys: Keys
    #: The values to try in a hyperparameter search, if it asks for one.
    sweep: Space | None
    seed: int

    @property
    def table(self) -> str:
        """The study's table in which the model has its row."""
        return self.group.table

    @property
    def family(self) -> str:
        """The model's family, as the study names it."""
        return self.group.family

    @property
    def schema(self) -> Any:
        """The settings class that checks the keys: the study's if it has one, or the family's."""
        if self.group.schema:
            return resolve_name(self.group.schema)
        return FAMILIES[self._registered_family].schema

    @cached_property
    def settings(self) -> Any:
        """The model's keys from params.yaml, validated as an instance of its class of settings.

        A tabular regressor in the backtest does not get `known_ahead` and `past_only`. Those choose
        the covariates of the `RegressorForecaster` that wraps it.
        """
        adapter_keys = ForecasterSettings.model_fields if self._needs_adapter else {}
        model_keys = {key: value for key, value in self.keys.items() if key not in adapter_keys}
        return parse_settings(self.schema, model_keys, self.place)

    @cached_property
    def covariates(self) -> ForecasterSettings:
        """The checked keys that choose the model's covariates."""
        names = ForecasterSettings.model_fields
        covariate_keys = {name: self.keys[name] for name in names if name in self.keys}
        return parse_settings(ForecasterSettings, covariate_keys, self.place)

    @property
    def params(self) -> dict[str, Any]:
        """The settings with their defaults filled in, for the run's record."""
        adapter = self.covariates.model_dump(exclude_none=True) if self._needs_adapter else {}
        return adapter | self.settings.model_dump(exclude_none=True)

    @property
    def code(self) -> list[str]:
        """The classes that the model or a trial of its sweep can load, each as `module:Class`.

        They are its family's, those of any pretrained member, and any of the user's that it names.
        """
        points = list(self.sweep.list_extreme_points()) if self.sweep else []
        has_pretrained_member = any(
            keys.get("pretrained") not in (None, False) for keys in [self.keys, *points]
        )
        pretrained_classes = FAMILIES[CHRONOS].classes if has_pretrained_member else ()
        return [*self.group.code, *pretrained_classes, *find_class_names([self.keys, points])]

    @property
    def uses_one_core(self) -> bool:
        """Whether the model trains on a single core, so that several can run side by side."""
        family = FAMILIES.get(self._registered_family)
        return family is not None and family.uses_one_core

    def check(self) -> None:
        """Raise a `PrevisioError` if a key is unknown, or a value impossible."""
        _ = self.settings, self.covariates  # Reading them parses the keys.

    def apply_trial(self, point: Point) -> "Entry":
        """Return a copy whose keys have the values of one point of the sweep."""
        return replace(self, keys=apply_point(self.keys, point))

    def build(self, **arguments: Any) -> Any:
        """Return the unfitted model. `arguments` are any further ones that its class takes."""
        model_class = FAMILIES[self._registered_family].model_class
        return model_class(self.settings, self.seed, **arguments)

    def forecaster(self, **adapter: Any) -> Forecaster[Any]:
        """Return the unfitted model as a forecaster.

        A tabular regressor is wrapped in a `RegressorForecaster`. Only that gets the keywords:
        `inputs`, a function that builds its columns, and `per_series`, for a fit to each series.
        """
        if self._needs_adapter:
            return RegressorForecaster(self.covariates, self.build(), **adapter)
        return self.build()

    def error(self, problem: str) -> PrevisioError:
        """Return an error that names this entry's place in params.yaml, for the caller to raise."""
        return PrevisioError(f"params.yaml: {self.place}: {problem}")

    @property
    def _registered_family(self) -> str:
        """The family's key in `FAMILIES`, which may differ from the study's name for it."""
        return self.group.registered or self.family

    @property
    def _needs_adapter(self) -> bool:
        """Whether this is a tabular regressor that has to forecast in the backtest."""
        return self.table == BACKTEST and not issubclass(self.schema, ForecasterSettings)


def read_entries(group: Group, common_keys: Keys, study_place: str, seed: int) -> Iterator[Entry]:
    """Yield an `Entry` (a model's name, keys and seed) for each model of one family's `group`.

    Each model's keys from params.yaml override the defaults in `common_keys`. `study_place` is the
    dotted path of the study's block there, for errors. An unknown family and a misplaced `sweep` (a
    hyperparameter search) are refused here. The other keys are checked on use.
    """
    group_place = ".".join([study_place, *group.path])
    known_families = list_families(Use.PARAMS)
    if not (group.registered or group.schema or group.family in known_families):
        problem = make_unknown_key_error(group.family, known_families).message()
        raise PrevisioError(f"params.yaml: {group_place}: {problem}")
    if "sweep" in common_keys:
        raise PrevisioError(
            f"params.yaml: {study_place}.{group.common}: only a model's own entry takes a sweep. "
            "Move it there."
        )
    for name, model_keys in group.models.items():
        place = f"{group_place}.{name}"
        keys = merge_nested(common_keys, model_keys or {})
        _refuse_misspelt_sweep(keys, place)
        sweep = read_sweep(keys.pop("sweep"), f"{place}.sweep") if "sweep" in keys else None
        yield Entry(group, group.prefix + name, place, keys, sweep, seed)


def _refuse_misspelt_sweep(keys: Keys, place: str) -> None:
    """Raise if one of a model's `keys` looks like a misspelt `sweep`, its hyperparameter search.

    `place` is the model's dotted path in params.yaml. No model's schema could suggest `sweep`, as
    none has that key.
    """
    other_keys = [str(key) for key in keys if key != "sweep"]
    lookalikes = get_close_matches("sweep", other_keys, cutoff=_MISSPELLING_SIMILARITY)
    if lookalikes:
        raise PrevisioError(
            f"params.yaml: {place}.{lookalikes[0]}: unknown key. Did you mean 'sweep'?"
        )
