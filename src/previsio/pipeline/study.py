"""The `Study` that a stage hands to each step, and the base classes of a study's settings."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

import pandas as pd
from pydantic import Field, model_validator

from previsio.models.tuning import find_best_point
from previsio.pipeline.entries import BACKTEST, BASELINES, FORECAST, Entry, Forecasters, Group
from previsio.pipeline.layout import Layout, read_provenance
from previsio.pipeline.tracking.record import (
    AUTO_FOLDER,
    AUTO_NAME,
    DIVERGED,
    STORED_IN,
    RunRecord,
    flatten_params,
)
from previsio.runtime.arrays import round_significant
from previsio.runtime.files import read_parquet
from previsio.runtime.settings import General, Settings

_THESIS_MODELS = "thesis_models"


class StudySettings(Settings):
    """A study's block of params.yaml, once it is checked."""

    @abstractmethod
    def groups(self) -> list[Group]:
        """Return the study's models by table and family, in the order of its tables' rows."""

    def check_entry(self, entry: Entry) -> None:
        """Raise `entry.error` if the entry's keys, though valid, do not suit this study."""

    def collect_borrowed_keys(self, entry: Entry) -> Any:
        """Return any keys of other entries that also decide this entry's results, or None.

        An example is the keys of the network that an MC dropout entry wraps. They are only compared
        and hashed, to tell when a stored result is outdated.
        """
        return None

    def name_unit(self) -> str:
        """Return the unit of the values that the backtest forecasts, or "" if it is not known."""
        return ""

    def name_steps(self) -> str:
        """Return what the backtest's steps are, as the start of an axis's label."""
        return "Steps"

    def own_file(self) -> Path | None:
        """Return the user's file that stands in for the study's pinned ones, if there is one."""
        return None


class ThesisSettings(StudySettings):
    """The settings of a study whose thesis's models can also be backtested."""

    forecasters: Forecasters
    #: The thesis's models to backtest. params.yaml has this key under `forecasters`.
    thesis_models: list[str] | Literal["all"] = Field(default=[])

    @abstractmethod
    def list_thesis_groups(self) -> dict[str, list[Group]]:
        """Return the thesis's groups that can forecast, by their names' prefix in the backtest.

        The key "" holds those whose names get no prefix.
        """

    def list_thesis_backtest_groups(self) -> list[Group]:
        """Return the thesis's models that are also to be backtested, in a group for each family.

        The setting `thesis_models` names them. A model is left out if `forecasters` has an entry of
        the same name, which stands for it.
        """
        chosen = self._list_thesis_models() if self.thesis_models == "all" else self.thesis_models
        forecaster_names = {name for models in self.forecasters.values() for name in models}
        names = set(chosen) - forecaster_names
        return [
            group.select_for_backtest(names, prefix)
            for prefix, groups in self.list_thesis_groups().items()
            for group in groups
        ]

    def _list_thesis_models(self) -> list[str]:
        """Name the thesis's models that can be backtested, as the backtest calls them.

        A prefix such as `arima_` tells apart the families whose models have the same names.
        """
        return [
            prefix + name
            for prefix, groups in self.list_thesis_groups().items()
            for group in groups
            for name in group.models
        ]

    @model_validator(mode="before")
    @classmethod
    def _lift_thesis_models(cls, block: Any) -> Any:
        """Return a study's raw `block` of params.yaml, with `thesis_models` moved to its top level.

        That key lists the thesis's models to backtest. All other keys of `forecasters` are
        families of models.
        """
        if not isinstance(block, Mapping) or not isinstance(block.get("forecasters"), Mapping):
            return block
        if _THESIS_MODELS in block:
            raise ValueError(f"{_THESIS_MODELS} belongs under forecasters. Move it there.")
        families = dict(block["forecasters"])
        chosen = families.pop(_THESIS_MODELS, None) or []
        return {**block, "forecasters": families, _THESIS_MODELS: chosen}

    @model_validator(mode="after")
    def _check_thesis_models(self) -> Self:
        """Refuse a name in `thesis_models` that is no model of the thesis."""
        if self.thesis_models == "all":
            return self
        for name in self.thesis_models:
            if name not in self._list_thesis_models():
                raise ValueError(
                    f"forecasters.{_THESIS_MODELS} has {name}, which is no model of the thesis. "
                    f"Remove it, or choose from: {', '.join(self._list_thesis_models())}."
                )
        return self


S = TypeVar("S", bound=StudySettings)


@dataclass(frozen=True)
class Study(Generic[S]):
    """A study's paths, checked parameters, models' entries and published scores."""

    layout: Layout
    general: General
    settings: S
    entries: Sequence[Entry]
    published: Mapping[str, Any]

    @property
    def source(self) -> str:
        """The origin of the data, such as `snapshot`, which every table states."""
        return read_provenance(self.layout).source

    @property
    def generated(self) -> bool:
        """Whether the data is generated, and not real."""
        return self.source == "generated"

    def models(self, table: str, family: str | None = None) -> dict[str, Entry]:
        """Return the models of params.yaml in one of the study's tests, by name.

        `table` names the test, such as "backtest". `family` keeps only one kind of model.
        """
        return {
            entry.name: entry
            for entry in self.entries
            if entry.table == table and family in (None, entry.family)
        }

    def list_diverged(self, table: str) -> list[str]:
        """Name the networks of a table whose training diverged, and which so have no forecasts."""
        return [name for name in self.models(table) if self.record(table, name).is_diverged]

    def select_tested_entry(self, name: str) -> Entry:
        """Return a forecaster's entry, with any values that its sweep chose in the backtest."""
        entry = next(
            entry for entry in self.entries if entry.table == BACKTEST and entry.name == name
        )
        trials = self.record(BACKTEST, name).trials if entry.sweep else []
        return entry.apply_trial(find_best_point(trials)) if trials else entry

    def record(self, table: str, model: str) -> RunRecord:
        """Load the stored record of a model's run in one of the study's tables."""
        return RunRecord.load(self.layout.record(table, model))

    def list_record_paths(self) -> list[Path]:
        """Return the path of each entry's record, stored or not, and of the other stored runs.

        The runs without an entry are those of the automatic baselines and of the forecast stage.
        """
        paths = [self.layout.record(entry.table, entry.name) for entry in self.entries]
        for table in (BASELINES, FORECAST):
            pattern = self.layout.record(table, "*")
            paths += sorted(pattern.parent.glob(pattern.name))
        return paths

    def predictions_path(self, run: RunRecord) -> Path:
        """Return the path of a run's stored predictions."""
        return self.layout.predictions(run.tags.get(STORED_IN, run.table), run.model)

    def load_predictions(self, run: RunRecord) -> pd.DataFrame:
        """Read a run's stored predictions."""
        return read_parquet(self.predictions_path(run))

    def build_run_tags(self, table: str, model: str, family: str) -> dict[str, str]:
        """Return the MLflow tags that are known of a model's run before it starts.

        `table` is the study's test that the run is in, such as "backtest", and `family` the kind of
        model. The run's name gets the test in brackets if another test has a model of that name.
        """
        provenance = read_provenance(self.layout)
        # The backtest's borrowed copy of a thesis's model does not cost the original its name.
        is_name_shared = any(
            entry.name == model and entry.table != table and not entry.group.is_borrowed
            for entry in self.entries
        )
        return {
            "table": table,
            "family": family,
            "budget": self.general.budget,
            "data.source": provenance.source,
            "data.sha256": provenance.checksum,
            "mlflow.runName": f"{model} ({table})" if is_name_shared else model,
        }

    def record_run(
        self,
        table: str,
        model: str,
        family: str,
        params: Mapping[str, Any],
        auto: Path | None = None,
        auto_name: str = "auto",
        is_diverged: bool = False,
        stored_in: str = "",
        **results: Any,
    ) -> RunRecord:
        """Save the record of a model's run beside its predictions, and return it.

        `table` is the study's test that the run is in, such as "backtest", `family` the kind of
        model, and `params` its settings. `auto` is the folder of a saved `Predictor`, to be logged
        as the MLflow model `auto_name`. `stored_in` names the folder of the predictions, where that
        is not the test's. `results` are further fields of `RunRecord`, and must include `metrics`.
        """
        results["metrics"] = {
            name: round_significant(value) for name, value in results["metrics"].items()
        }
        tags = self.build_run_tags(table, model, family)
        if stored_in:
            tags[STORED_IN] = stored_in
        if auto:
            tags[AUTO_FOLDER] = auto.as_posix()
            tags[AUTO_NAME] = auto_name
        if is_diverged:
            tags[DIVERGED] = "true"
        record = RunRecord(
            study=self.layout.study,
            model=model,
            params=flatten_params({**self.general.model_dump(), **params}),
            tags=tags,
            **results,
        )
        record.save(self.layout.record(stored_in or table, model))
        return record
