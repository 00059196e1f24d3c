"""A `Predictor` in a folder: its description, its model, its data and its log."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import pandas as pd
from pydantic import Field, PositiveInt, ValidationError

from previsio.evaluation.log import ForecastLog
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES
from previsio.models.pretrained.settings import CHRONOS
from previsio.predictor.catalogue import family_of
from previsio.predictor.covariates import Inputs
from previsio.predictor.fitted import Fitted
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    atomic,
    read_json,
    read_parquet,
    reading,
    recover,
    sha256,
    stored_format,
    write_json,
    write_parquet,
)
from previsio.runtime.progress import inform
from previsio.runtime.settings import Settings
from previsio.series.forecast import LEVELS
from previsio.series.frames import KEYS
from previsio.series.frequency import in_zone

_DESCRIPTION, _FORMAT = "previsio_model.json", 3
_MODEL, _ANY_TIME, _DATA, _LOG = "auto", "auto_any_time", "data", "log"
#: All that saving replaces in a folder, also what earlier releases wrote there.
OWN_NAMES = (_DESCRIPTION, _MODEL, _ANY_TIME, _DATA, _LOG, "forecasts.parquet")
#: The values of replaced models that the present one lacks.
_EARLIER_VALUES = "earlier_values.parquet"
_MEND = "Restore a copy of the model, or fit anew."
#: By name, as only a model of an earlier release needs that code.
_RELEASED = {"released_auto": "previsio.predictor.migrations:ReleasedAuto"}
_READ_RELEASED = "previsio.predictor.migrations:read_released"


class Description(Settings):
    """The content of `previsio_model.json`."""

    name: str
    family: str
    #: Those of a model that learns nothing, and so has no files.
    settings: dict[str, Any] = Field(default={})
    inputs: Inputs
    horizon: PositiveInt
    #: An earlier release may not have kept these three.
    freq: str | None = None
    step: PositiveInt | None = None
    fitted_until: Annotated[datetime, Field(strict=False)] | None = None
    options: Options = Options()
    levels: list[float] = Field(default=list(LEVELS))
    said: list[str] = Field(default=[])
    #: The SHA-256 of each other file.
    files: dict[str, str] = Field(default={})


@dataclass(frozen=True)
class Saved:
    """What a folder held. That of an earlier release has no data."""

    description: Description
    model: Forecaster[Any]
    source: Source | None
    #: By member, the rows of its log.
    rows: dict[str, pd.DataFrame]
    any_time: Forecaster[Any] | None = None

    def fitted(self, task: Task) -> Fitted:
        described, panel = self.description, task.extended
        zone = panel.times.tz

        def log_of(rows: pd.DataFrame, origins: pd.DatetimeIndex) -> ForecastLog:
            rows = rows.assign(origin=in_zone(pd.DatetimeIndex(rows["origin"]), zone))
            return ForecastLog.from_frame(rows, panel, origins, task.horizon)

        stamps = [pd.DatetimeIndex(rows["origin"].unique()) for rows in self.rows.values()]
        times = panel.times[1:]
        origins = times[times.isin([time for own in stamps for time in in_zone(own, zone)])]
        members = {name: log_of(rows, origins) for name, rows in self.rows.items()}
        members = members or {described.name: ForecastLog.empty(panel, task.horizon)}
        until = in_zone(pd.DatetimeIndex([described.fitted_until or task.panel.times[-1]]), zone)[0]
        step = described.step or task.schedule.plan.step
        name, inputs, said = described.name, described.inputs, described.said
        return Fitted(name, self.model, task, inputs, members, step, until, said, self.any_time)


def can_be_saved(model: Forecaster[Any]) -> bool:
    """Whether it is `auto`, `additive`, `chronos` or a model that learns nothing."""
    family = _family(model)
    return family in ("auto", "additive", CHRONOS, *_RELEASED) or (
        bool(family) and type(model).fit is Forecaster.fit
    )


def require_storable(model: Forecaster[Any], name: str) -> None:
    if not can_be_saved(model):
        raise PrevisioError(
            f"{name} cannot be saved. Only auto, additive, chronos, ets, theta and the baselines "
            "can. Choose one of those, or fit it on each run."
        )


def is_saved_model(folder: Path) -> bool:
    return (folder / _DESCRIPTION).is_file()


def require_free(folder: Path) -> None:
    """Saving replaces an earlier model, and never a user's own files."""
    recover(folder)
    if Path.cwd().is_relative_to(folder.resolve()):
        raise PrevisioError(f"{folder} holds the folder that you are in. Choose a new folder.")
    held = {path.name for path in folder.iterdir()} - {".DS_Store"} if folder.is_dir() else set()
    is_model = _DESCRIPTION in held and not _strays(folder)
    if folder.is_file() or (held and not is_model):
        raise PrevisioError(
            f"{folder} holds something other than a saved model. Choose a new folder."
        )


def write_predictor(fitted: Fitted, source: Source, levels: list[float], folder: Path) -> None:
    model, task = fitted.model, fitted.task
    require_storable(model, fitted.name)
    require_free(folder)
    with atomic(folder) as draft:
        for name, own in ((_MODEL, model), (_ANY_TIME, fitted.any_time)):
            if isinstance(own, Stored):
                own.save(draft / name)
        source.save(draft / _DATA)
        for name, log in fitted.members.items():
            write_parquet(
                log.to_frame(whole=True).assign(model=name), draft / _LOG / f"{name}.parquet"
            )
        files = sorted(path for path in draft.rglob("*") if path.is_file())
        description = Description(
            name=fitted.name,
            family=_family(model),
            settings={} if isinstance(model, Stored) else model.settings.model_dump(),
            inputs=fitted.inputs,
            horizon=task.horizon,
            freq=task.panel.frequency.offset.freqstr,
            step=fitted.step,
            fitted_until=fitted.until.to_pydatetime(),
            options=Options(**task.options.model_dump(include=set(Options.model_fields))),
            levels=levels,
            said=fitted.said,
            files={path.relative_to(draft).as_posix(): sha256(path) for path in files},
        )
        content = description.model_dump(mode="json")
        write_json(content | {"checksum": _checksum(content)}, draft / _DESCRIPTION, _FORMAT)
        for other in folder.iterdir() if folder.is_dir() else ():
            if other.name not in OWN_NAMES:
                _carry_over(other, draft / other.name)
        _keep_replaced_values(folder, source, draft)


def read_predictor(folder: Path) -> Saved:
    recover(folder)
    path = folder / _DESCRIPTION
    if not path.is_file() and not (folder / "auto.json").is_file():
        raise PrevisioError(f"{folder} is not a saved model. Make one with --save, or save().")
    if not path.is_file() or stored_format(path) == 1:
        content, model, rows = resolve_name(_READ_RELEASED)(folder)
        return Saved(_described(content, path), model, None, {} if rows is None else {"auto": rows})
    content = read_json(path, _FORMAT, oldest=2)
    stored_checksum, described = content.pop("checksum", None), _described(content, path)
    if stored_checksum != _checksum(content) or described.family not in [*FAMILIES, *_RELEASED]:
        raise PrevisioError(f"{path} is damaged (its checksum has changed). {_MEND}")
    for name, checksum in described.files.items():
        if not (file := folder / name).is_file() or sha256(file) != checksum:
            state = "is damaged (its checksum has changed)" if file.exists() else "is missing"
            raise PrevisioError(f"{file} {state}. {_MEND}")
    logs = [Path(name) for name in described.files if name.startswith(f"{_LOG}/")]
    rows = {log.stem: read_parquet(folder / log) for log in logs}
    has_two = any(name.startswith(f"{_ANY_TIME}/") for name in described.files)
    any_time = _model(described, folder / _ANY_TIME) if has_two else None
    model, source = _model(described, folder / _MODEL), Source.load(folder / _DATA)
    return Saved(described, model, source, rows, any_time)


def _family(model: Forecaster[Any]) -> str:
    name = f"{type(model).__module__}:{type(model).__name__}"
    return next((key for key, own in _RELEASED.items() if own == name), family_of(model) or "")


def _model(described: Description, folder: Path) -> Forecaster[Any]:
    family = described.family
    kind = resolve_name(_RELEASED[family]) if family in _RELEASED else FAMILIES[family].model_class
    if issubclass(kind, Stored):
        return kind.load(folder)
    with reading(folder.parent / _DESCRIPTION):
        return kind(kind.schema(**described.settings))


def _described(content: dict[str, Any], path: Path) -> Description:
    try:
        return Description.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"])) or problem.get("ctx", {}).get("key")
        reason = problem["msg"].partition(".")[0]
        raise PrevisioError(f"{path} is damaged ({key}: {reason}). {_MEND}") from error


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _strays(folder: Path) -> list[Path]:
    """The files in the model's own subfolders that it did not write."""
    try:
        files = read_json(folder / _DESCRIPTION, _FORMAT, oldest=1).get("files", {})
    except PrevisioError:
        files = {}
    inside = [
        path for name in (_DATA, _LOG) for path in (folder / name).rglob("*") if path.is_file()
    ]
    return [path for path in inside if path.relative_to(folder).as_posix() not in files]


def _keep_replaced_values(folder: Path, source: Source, draft: Path) -> None:
    """Put aside the values that the model in `folder` has and `source`, its successor, lacks.

    A new fit on a short export would otherwise erase what weekly updates have gathered. A model
    that shares no series with its successor is of other data, and is simply replaced.
    """
    try:
        replaced = Source.load(folder / _DATA)
    except PrevisioError:  # There is none, or it is damaged.
        return
    lacking = replaced.values_not_in(source)
    if lacking.empty or not replaced.history.levels.index.isin(source.history.levels.index).any():
        return
    inform(
        f"The earlier model in {folder} has {len(lacking):,} values that this one lacks. They are "
        f"kept in {folder / _EARLIER_VALUES}."
    )
    if (archive := draft / _EARLIER_VALUES).exists():
        kept = read_parquet(archive)
        kept["ds"] = in_zone(pd.DatetimeIndex(kept["ds"]), lacking["ds"].dt.tz)
        lacking = pd.concat([kept, lacking]).drop_duplicates([*KEYS, "y"])
    write_parquet(lacking.sort_values(KEYS), archive)


def _carry_over(path: Path, target: Path) -> None:
    """A user's file beside the model stays in the folder."""
    if path.is_dir() and not path.is_symlink():
        shutil.copytree(path, target, symlinks=True)
    else:
        shutil.copy2(path, target, follow_symlinks=False)
