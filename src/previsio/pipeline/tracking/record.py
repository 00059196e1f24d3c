"""The record of a run: what its training produced, stored beside the predictions.

It holds no clock time and no run id, so DVC can cache it and an empty store can be refilled.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from previsio.models.tuning import Trial
from previsio.runtime.files import read_json, write_json

_FORMAT = 2
#: Written only if they hold something, so that a record of format 1 keeps its fingerprint.
_OPTIONAL_FIELDS = ("trials", "trial_score", "grid", "grid_score")
#: The tag that names the folder of a fitted `auto`, which is then logged as an MLflow model.
AUTO_FOLDER = "previsio.auto"
#: The tag with that model's name in params.yaml.
AUTO_NAME = "previsio.auto_name"
#: The tag of a network that diverged, and so has no forecasts.
DIVERGED = "diverged"
#: The tag that names the folder of a run's predictions, where that is not its table's name.
STORED_IN = "previsio.stored_in"


@dataclass(frozen=True)
class RunRecord:
    """The parameters, scores, tags and curves of one model's training."""

    study: str
    model: str
    params: dict[str, Any]
    metrics: dict[str, float]
    tags: dict[str, str]
    #: Values by epoch or boosting round.
    curves: dict[str, list[float]] = field(default_factory=dict)
    #: How much training was done, such as {"trees": 40}.
    effort: Mapping[str, float] = field(default_factory=dict)
    #: The paths of files to attach to the MLflow run.
    artifacts: list[str] = field(default_factory=list)
    #: A sweep's trials, each with its `params` and its validation `error`.
    trials: list[Trial] = field(default_factory=list)
    #: The name of the score that those errors are in.
    trial_score: str = ""
    #: The same for the grid search within a fit. Where that is by `r2`, an error is its negative.
    grid: list[Trial] = field(default_factory=list)
    grid_score: str = ""

    @property
    def table(self) -> str:
        """The study's table in which the run has its row."""
        return self.tags["table"]

    @property
    def is_diverged(self) -> bool:
        """Whether the network's training diverged, so that it has no forecasts."""
        return DIVERGED in self.tags

    @property
    def fingerprint(self) -> str:
        """A hash of the whole record, by which its MLflow runs are found."""
        content = json.dumps(self._to_dict(), sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def save(self, path: Path) -> None:
        """Write the record as JSON."""
        write_json(self._to_dict(), path, _FORMAT)

    @classmethod
    def load(cls, path: Path) -> "RunRecord":
        """Read a record that this release or an earlier one saved."""
        return cls(**read_json(path, _FORMAT, oldest=1))

    def _to_dict(self) -> dict[str, Any]:
        """Return the fields by name, without the optional ones that are empty."""
        fields = asdict(self).items()
        return {name: value for name, value in fields if value or name not in _OPTIONAL_FIELDS}


@dataclass(frozen=True)
class Notes:
    """What a run shows beside its record. None of it decides a result, so it can be added later."""

    metrics: Mapping[str, float] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    #: As Markdown.
    description: str = ""
    figures: Sequence[Path] = ()


def flatten_params(block: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings as one mapping with dotted keys, as MLflow lists parameters."""
    flat: dict[str, Any] = {}
    for key, value in block.items():
        if isinstance(value, Mapping):
            flat |= flatten_params(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
