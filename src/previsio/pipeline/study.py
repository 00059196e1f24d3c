"""What a stage hands to a study's step.

What the blocks of the published studies share.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

import pandas as pd
from pydantic import Field, model_validator

from previsio.models.tuning import best_point
from previsio.pipeline.entries import BACKTEST, BASELINES, FORECAST, Entry, Forecasters, Group
from previsio.pipeline.layout import Layout, read_provenance
from previsio.pipeline.tracking.record import AUTO_FOLDER, DIVERGED, STORED_IN, RunRecord, flatten
from previsio.runtime.arrays import significant
from previsio.runtime.files import read_parquet
from previsio.runtime.settings import General, Settings


class StudySettings(Settings):
    """A study's block of params.yaml."""

    @abstractmethod
    def groups(self) -> list[Group]:
        """Its models, in the order of its tables' rows."""

    def check_entry(self, entry: Entry) -> None:
        """Raise `entry.error` if its keys, though valid, do not suit this study."""

    def borrowed_keys(self, entry: Entry) -> Any:
        """Whatever other entries say that also decides this one's results."""
        return None

    def own_file(self) -> Path | None:
        """The user's file that stands in for the study's pinned ones."""
        return None


S = TypeVar("S", bound=StudySettings)


@dataclass(frozen=True)
class Study(Generic[S]):
    """A study's paths, checked parameters and published figures."""

    layout: Layout
    general: General
    settings: S
    entries: Sequence[Entry]
    published: Mapping[str, Any]

    def models(self, table: str, family: str | None = None) -> dict[str, Entry]:
        """The entries that fill a table, by name; all, or one family's."""
        return {
            entry.name: entry
            for entry in self.entries
            if entry.table == table and family in (None, entry.family)
        }

    def diverged(self, table: str) -> list[str]:
        """The networks of a table that have no forecasts."""
        return [name for name in self.models(table) if self.record(table, name).is_diverged]

    def as_tested(self, name: str) -> Entry:
        """A forecaster's entry, with the values that its sweep chose in the backtest."""
        entry = next(one for one in self.entries if (one.table, one.name) == (BACKTEST, name))
        if entry.sweep and (trials := self.record(BACKTEST, name).trials):
            return entry.at(best_point(trials))
        return entry

    def record(self, table: str, model: str) -> RunRecord:
        return RunRecord.load(self.layout.record(table, model))

    def record_paths(self) -> list[Path]:
        """Those of its entries, whether they have run or not, and of its other runs so far."""
        layout = self.layout
        others = [layout.record(table, "*") for table in (BASELINES, FORECAST)]
        return [
            *(layout.record(entry.table, entry.name) for entry in self.entries),
            *(path for pattern in others for path in sorted(pattern.parent.glob(pattern.name))),
        ]

    def predictions_path(self, run: RunRecord) -> Path:
        return self.layout.predictions(run.tags.get(STORED_IN, run.table), run.model)

    def predictions_of(self, run: RunRecord) -> pd.DataFrame:
        return read_parquet(self.predictions_path(run))

    @property
    def generated(self) -> bool:
        return self.source == "generated"

    @property
    def source(self) -> str:
        """Where the data came from, which every table says."""
        return read_provenance(self.layout).source

    def run_tags(self, table: str, model: str, family: str) -> dict[str, str]:
        """What is known of a run before it starts."""
        provenance = read_provenance(self.layout)
        # A thesis's model keeps its plain name, though the backtest borrows it.
        shared_name = any(
            entry.name == model and entry.table != table and not entry.group.is_borrowed
            for entry in self.entries
        )
        return {
            "table": table,
            "family": family,
            "budget": self.general.budget,
            "data.source": provenance.source,
            "data.sha256": provenance.checksum,
            "mlflow.runName": f"{model} ({table})" if shared_name else model,
        }

    def record_run(
        self,
        table: str,
        model: str,
        family: str,
        params: Mapping[str, Any],
        auto: Path | None = None,
        is_diverged: bool = False,
        stored_in: str = "",
        **results: Any,
    ) -> RunRecord:
        """Store a model's run beside its predictions, with what every run says about itself.

        `auto` is the folder of a fitted model of that kind. `stored_in` names the folder of the
        predictions, where that is not the table's.
        """
        results["metrics"] = {
            name: significant(value) for name, value in results["metrics"].items()
        }
        record = RunRecord(
            study=self.layout.study,
            model=model,
            params=flatten({**self.general.model_dump(), **params}),
            tags={
                **self.run_tags(table, model, family),
                **({STORED_IN: stored_in} if stored_in else {}),
                **({AUTO_FOLDER: auto.as_posix()} if auto else {}),
                **({DIVERGED: "true"} if is_diverged else {}),
            },
            **results,
        )
        record.save(self.layout.record(stored_in or table, model))
        return record


_KEY = "thesis_models"


class ThesisSettings(StudySettings):
    """A study whose own models can also be tested on the future."""

    forecasters: Forecasters
    #: Which of them are. params.yaml has this under `forecasters`.
    thesis_models: list[str] | Literal["all"] = Field(default=[])

    @abstractmethod
    def thesis_groups(self) -> dict[str, list[Group]]:
        """The groups whose models can forecast, by the prefix that their names get for that."""

    def groups_on_the_future(self) -> list[Group]:
        """An entry of `forecasters` with the same name stands for the thesis's."""
        taken = {name for models in self.forecasters.values() for name in models}
        names = set(self._choices() if self.thesis_models == "all" else self.thesis_models) - taken
        return [
            group.on_the_future(names, prefix)
            for prefix, groups in self.thesis_groups().items()
            for group in groups
        ]

    def _choices(self) -> list[str]:
        return [
            prefix + name
            for prefix, groups in self.thesis_groups().items()
            for group in groups
            for name in group.models
        ]

    @model_validator(mode="before")
    @classmethod
    def _take_from_forecasters(cls, block: Any) -> Any:
        if not isinstance(block, Mapping) or not isinstance(block.get("forecasters"), Mapping):
            return block
        if _KEY in block:
            raise ValueError(f"{_KEY} belongs under forecasters. Move it there.")
        families = dict(block["forecasters"])
        chosen = families.pop(_KEY, None) or []
        return {**block, "forecasters": families, _KEY: chosen}

    @model_validator(mode="after")
    def _check_thesis_models(self) -> Self:
        for name in [] if self.thesis_models == "all" else self.thesis_models:
            if name not in self._choices():
                raise ValueError(
                    f"forecasters.{_KEY} has {name}, which is no model of the thesis. Remove it, "
                    f"or choose from: {', '.join(self._choices())}."
                )
        return self
