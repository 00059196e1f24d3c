"""A model's entry in params.yaml. Its keys are checked, and its code imported, only on use."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pkgutil import resolve_name
from typing import Annotated, Any

from pydantic import AfterValidator

from previsio.models.core.adapter import RegressorForecaster
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import FAMILIES, Use, families
from previsio.models.core.settings import ForecasterSettings
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.search_space import Point, Space, read_sweep, with_point
from previsio.runtime.errors import PrevisioError
from previsio.runtime.named_code import class_names
from previsio.runtime.settings import ModelName, merged, parse, unknown_key

#: A model's keys as params.yaml has them, not yet checked.
Keys = dict[Any, Any]
#: The models of one family, by name.
Models = dict[ModelName, Keys | None]


def _with_a_baseline(forecasters: dict[str, Models]) -> dict[str, Models]:
    if not forecasters.get("baseline"):
        raise ValueError(
            f"skill is measured over a baseline, and it has only: {', '.join(forecasters)}. "
            "Add `baseline: {last_value: {method: last_value}}`."
        )
    return forecasters


#: A published study's `forecasters` block: by family, then by name.
Forecasters = Annotated[dict[str, Models], AfterValidator(_with_a_baseline)]

#: The names of the tables that several studies have.
PAPER, BACKTEST, BACKTEST_TOTAL = "paper", "backtest", "backtest_total"
#: What stands for a table beside those: the one run of a study's forecast stage, and the baselines
#: that a user's study always gets.
FORECAST, BASELINES = "forecast", "baselines"
#: In a run's record: the percentage of forecasts whose weather was itself a past forecast.
ISSUED = "archived_weather"


@dataclass(frozen=True)
class Group:
    """The models of one family in one of a study's tables."""

    table: str
    family: str
    #: The keys that lead to them from the study's block.
    path: tuple[str, ...]
    models: Mapping[str, Keys | None]
    #: The family's name in the registry, if the study calls it something else.
    registered: str | None = None
    #: The class of an entry's keys, as `module:Class`, if the study has keys of its own.
    schema: str | None = None
    #: The study's key that gives every entry its defaults.
    common: str | None = None
    #: Whether these are the study's own models, on the future. Each is then fitted only once.
    is_borrowed: bool = False
    #: Goes before each name in the tables, where two families have the same names.
    prefix: str = ""

    @property
    def code(self) -> list[str]:
        """The classes that its entries load by name, as `module:Class`."""
        family = FAMILIES.get(self.registered or self.family)
        return [*(family.classes if family else ()), *filter(None, [self.schema])]

    def on_the_future(self, names: Collection[str], prefix: str = "") -> "Group":
        """Those of its models that have these names, for the backtest."""
        models = {name: keys for name, keys in self.models.items() if prefix + name in names}
        return replace(self, table=BACKTEST, models=models, is_borrowed=True, prefix=prefix)


def forecaster_groups(forecasters: Mapping[str, Models], **own: Mapping[str, Any]) -> list[Group]:
    """The `forecasters` block. `own` has the further fields of the study's own families."""
    return [
        Group(BACKTEST, family, ("forecasters", family), models, **own.get(family, {}))
        for family, models in forecasters.items()
    ]


@dataclass(frozen=True)
class Entry:
    group: Group
    name: str
    #: Its dotted path in params.yaml.
    place: str
    #: Its keys over the common ones, without `sweep`.
    keys: Keys
    sweep: Space | None
    seed: int

    @property
    def table(self) -> str:
        return self.group.table

    @property
    def family(self) -> str:
        return self.group.family

    @property
    def schema(self) -> Any:
        own = self.group.schema
        return resolve_name(own) if own else FAMILIES[self._registered].schema

    @cached_property
    def settings(self) -> Any:
        """Its checked keys. A regressor that forecasts leaves `covariates` to the adapter."""
        others = ForecasterSettings.model_fields if self._is_adapted else {}
        own = {key: value for key, value in self.keys.items() if key not in others}
        return parse(self.schema, own, self.place)

    @cached_property
    def covariates(self) -> ForecasterSettings:
        own = {key: self.keys[key] for key in ForecasterSettings.model_fields if key in self.keys}
        return parse(ForecasterSettings, own, self.place)

    @property
    def params(self) -> dict[str, Any]:
        """Its settings with their defaults, for the run's record."""
        adapter = self.covariates.model_dump(exclude_none=True) if self._is_adapted else {}
        return adapter | self.settings.model_dump(exclude_none=True)

    @property
    def code(self) -> list[str]:
        """Its group's, any pretrained member's, and any classes of the user's that it names."""
        points = list(self.sweep.extremes()) if self.sweep else []
        has_member = any(
            keys.get("pretrained") not in (None, False) for keys in [self.keys, *points]
        )
        member = FAMILIES[CHRONOS].classes * has_member
        return [*self.group.code, *member, *class_names([self.keys, points])]

    @property
    def uses_one_core(self) -> bool:
        return self._registered in FAMILIES and FAMILIES[self._registered].uses_one_core

    def check(self) -> None:
        """Raise if a key is unknown, or a value impossible."""
        _ = self.settings, self.covariates

    def at(self, point: Point) -> "Entry":
        """With the values of one of its sweep's trials."""
        return replace(self, keys=with_point(self.keys, point))

    def build(self, **arguments: Any) -> Any:
        """Its unfitted model. `arguments` are any further ones that the class takes."""
        return FAMILIES[self._registered].model_class(self.settings, self.seed, **arguments)

    def forecaster(self, **adapter: Any) -> Forecaster[Any]:
        """The same as a forecaster. `adapter` says how a regressor is to be made one."""
        if self._is_adapted:
            return RegressorForecaster(self.covariates, self.build(), **adapter)
        return self.build()

    def error(self, problem: str) -> PrevisioError:
        return PrevisioError(f"params.yaml: {self.place}: {problem}")

    @property
    def _registered(self) -> str:
        return self.group.registered or self.family

    @property
    def _is_adapted(self) -> bool:
        return self.table == BACKTEST and not issubclass(self.schema, ForecasterSettings)


def entries_of(group: Group, common: Keys, study: str, seed: int) -> Iterator[Entry]:
    """`study` is the dotted path of the study's block."""
    place, known = ".".join([study, *group.path]), families(Use.PARAMS)
    if not (group.registered or group.schema or group.family in known):
        raise PrevisioError(f"params.yaml: {place}: {unknown_key(group.family, known).message()}")
    if "sweep" in common:
        raise PrevisioError(
            f"params.yaml: {study}.{group.common}: only a model's own entry takes a sweep. "
            "Move it there."
        )
    for name, own in group.models.items():
        keys = merged(common, own or {})
        for key in get_close_matches(
            "sweep", [str(key) for key in keys if key != "sweep"], cutoff=0.8
        ):
            raise PrevisioError(
                f"params.yaml: {place}.{name}.{key}: unknown key. Did you mean 'sweep'?"
            )
        sweep = read_sweep(keys.pop("sweep"), f"{place}.{name}.sweep") if "sweep" in keys else None
        yield Entry(group, group.prefix + name, f"{place}.{name}", keys, sweep, seed)
