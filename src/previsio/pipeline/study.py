"""What a stage hands to a study's step."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.pipeline.tracking.record import AUTO_FOLDER, RunRecord, flatten
from previsio.runtime.settings import General, Settings


class StudySettings(Settings):
    """A study's block of params.yaml."""

    @abstractmethod
    def models_by_table(self) -> dict[str, list[str]]:
        """The names of the configured models, under the result table that they fill."""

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
    published: Mapping[str, Any]
    #: Builds a model from its family's name and the arguments of its class.
    build: Callable[..., Any]

    @property
    def generated(self) -> bool:
        return self.source == "generated"

    @property
    def source(self) -> str:
        """Where the data came from, which every table says."""
        return read_provenance(self.layout).source

    def record_run(
        self,
        table: str,
        model: str,
        family: str,
        params: Mapping[str, Any],
        auto: Path | None = None,
        **results: Any,
    ) -> RunRecord:
        """Store a model's run beside its predictions, with what every run says about itself.

        `auto` is the folder of a fitted model of that kind.
        """
        provenance = read_provenance(self.layout)
        tables = self.settings.models_by_table().values()
        shared_name = sum(model in models for models in tables) > 1
        record = RunRecord(
            study=self.layout.study,
            model=model,
            params=flatten({**self.general.model_dump(), **params}),
            tags={
                "table": table,
                "family": family,
                "data.source": provenance.source,
                "data.sha256": provenance.checksum,
                "mlflow.runName": f"{model} ({table})" if shared_name else model,
                **({AUTO_FOLDER: auto.as_posix()} if auto else {}),
            },
            **results,
        )
        record.save(self.layout.record(table, model))
        return record
