"""A `Predictor` in a folder: its description, its model, its data and its log of forecasts.

Every file's SHA-256 is checked on loading. Saving is atomic, and keeps a user's files, and the
values of a replaced model that the new one lacks.
"""

import hashlib
import json
import shutil
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field, PositiveInt, ValidationError

from previsio.evaluation.log import ForecastLog
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES
from previsio.models.pretrained.settings import CHRONOS
from previsio.predictor import migrations
from previsio.predictor.catalogue import find_family
from previsio.predictor.covariates import Inputs
from previsio.predictor.fitted import Fitted
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    explain_read_errors,
    finish_interrupted_replacement,
    hash_sha256,
    read_json,
    read_parquet,
    replace_atomically,
    write_json,
    write_parquet,
)
from previsio.runtime.progress import print_status
from previsio.runtime.settings import Settings
from previsio.series.forecast import LEVELS
from previsio.series.frames import KEYS
from previsio.series.frequency import convert_to_zone

_FORMAT = 3
_DESCRIPTION = "previsio_model.json"
_MODEL = "auto"
_DATA = "data"
_LOG = "log"
#: All that saving replaces in a folder, also what earlier releases wrote there.
MODEL_ENTRIES = (_DESCRIPTION, _MODEL, _DATA, _LOG, "auto_any_time", "forecasts.parquet")
#: The values of replaced models that the present one lacks.
_EARLIER_VALUES = "earlier_values.parquet"
#: The past forecasts of the earlier release's model that the present one was refitted from.
_EARLIER_FORECASTS = "earlier_forecasts.parquet"
#: The files of a model of release 0.1 or 0.2, if its own folder was saved over.
_EARLIER_RELEASE = "earlier_release"
_REPAIR_ADVICE = "Restore a copy of the model, or fit anew."


class Description(Settings):
    """The content of `previsio_model.json`."""

    name: str
    family: str
    #: The settings of a model that learns nothing, and so has no files.
    settings: dict[str, Any] = Field(default={})
    inputs: Inputs
    horizon: PositiveInt
    #: An earlier release may not have kept these three.
    freq: str | None = None
    step: PositiveInt | None = None
    fitted_until: Annotated[datetime, Field(strict=False)] | None = None
    options: Options = Options()
    levels: list[float] = Field(default=list(LEVELS))
    #: The fit's sentences for the verdict.
    said: list[str] = Field(default=[])
    #: The SHA-256 of each other file.
    files: dict[str, str] = Field(default={})


@dataclass(frozen=True)
class SavedPredictor:
    """The content of a saved model's folder."""

    description: Description
    model: Forecaster[Any]
    #: None for a model that release 0.1 or 0.2 saved.
    source: Source | None
    #: By the name of the model or of a baseline, the rows of its log.
    log_rows: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: Whether the stored weights are of an engine that is gone, so that `model` is unfitted.
    needs_refit: bool = False
    #: The past forecasts of that engine.
    earlier_forecasts: pd.DataFrame = field(default_factory=pd.DataFrame)

    def restore_fit(self, task: Task) -> Fitted:
        """Return the saved model as a `Fitted`, on the times and series of `task`.

        The saved past forecasts of the model and its baselines become logs: arrays of origins x
        steps x series. Origins and series that `task` lacks are dropped.
        """
        description = self.description
        panel = task.extended
        zone = panel.times.tz
        logged_origins = [
            origin
            for rows in self.log_rows.values()
            for origin in convert_to_zone(pd.DatetimeIndex(rows["origin"].unique()), zone)
        ]
        # An origin is a forecast's first time, so it needs a time before it.
        possible_origins = panel.times[1:]
        origins = possible_origins[possible_origins.isin(logged_origins)]

        def to_log(rows: pd.DataFrame) -> ForecastLog:
            rows = rows.assign(origin=convert_to_zone(pd.DatetimeIndex(rows["origin"]), zone))
            return ForecastLog.from_frame(rows, panel, origins, task.horizon)

        logs = {name: to_log(rows) for name, rows in self.log_rows.items()}
        fitted_until = description.fitted_until or task.panel.times[-1]
        return Fitted(
            name=description.name,
            model=self.model,
            task=task,
            inputs=description.inputs,
            members=logs or {description.name: ForecastLog.empty(panel, task.horizon)},
            step=description.step or task.schedule.plan.step,
            until=convert_to_zone(pd.DatetimeIndex([fitted_until]), zone)[0],
            fit_notes=description.said,
        )


def is_saved_model(folder: Path) -> bool:
    """Return whether `folder` has a saved model's description."""
    return (folder / _DESCRIPTION).is_file()


def can_be_saved(model: Forecaster[Any]) -> bool:
    """Return whether `model` is `auto`, `additive`, `chronos`, or a built-in one with no fit."""
    family = find_family(model)
    learns_nothing = type(model).fit is Forecaster.fit
    return family in ("auto", "additive", CHRONOS) or (family is not None and learns_nothing)


def require_storable(model: Forecaster[Any], name: str) -> None:
    """Refuse a model that cannot be saved, calling it `name`."""
    if not can_be_saved(model):
        raise PrevisioError(
            f"{name} cannot be saved. Only auto, additive, chronos, ets, theta and the baselines "
            "can. Choose one of those, or fit it on each run."
        )


def require_replaceable(folder: Path) -> None:
    """Refuse to save in `folder` unless it is new, empty or an earlier model."""
    finish_interrupted_replacement(folder)
    if Path.cwd().is_relative_to(folder.resolve()):
        raise PrevisioError(f"{folder} holds the folder that you are in. Choose a new folder.")
    entries = {path.name for path in folder.iterdir()} - {".DS_Store"} if folder.is_dir() else set()
    is_model = _DESCRIPTION in entries and not _find_foreign_files(folder)
    if folder.is_file() or (entries and not is_model):
        raise PrevisioError(
            f"{folder} holds something other than a saved model. Choose a new folder."
        )


def _find_foreign_files(folder: Path) -> list[Path]:
    """Return the files in a saved model's subfolders that the model did not write."""
    try:
        model_files = read_json(folder / _DESCRIPTION, _FORMAT, oldest=1).get("files", {})
    except PrevisioError:
        model_files = {}
    paths = [
        path for name in (_DATA, _LOG) for path in (folder / name).rglob("*") if path.is_file()
    ]
    return [path for path in paths if path.relative_to(folder).as_posix() not in model_files]


def write_predictor(
    fitted: Fitted,
    source: Source,
    levels: list[float],
    earlier_forecasts: pd.DataFrame,
    folder: Path,
) -> None:
    """Save a fitted model, its data (`source`) and its past forecasts in `folder`, all or nothing.

    `levels` are its intervals' levels, in percent. `earlier_forecasts` are those of an earlier
    release's model that this one was refitted from, and may be empty.
    """
    require_storable(fitted.model, fitted.name)
    require_replaceable(folder)
    with replace_atomically(folder) as draft:
        if isinstance(fitted.model, Stored):
            fitted.model.save(draft / _MODEL)
        source.save(draft / _DATA)
        for name, log in fitted.members.items():
            rows = log.to_frame(whole=True).assign(model=name)
            write_parquet(rows, draft / _LOG / f"{name}.parquet")
        content = _describe_fit(fitted, levels, draft).model_dump(mode="json")
        write_json(content | {"checksum": _hash_json(content)}, draft / _DESCRIPTION, _FORMAT)

        _carry_over_files(folder, draft)
        _keep_replaced_values(folder, source, draft)
        if len(earlier_forecasts):
            write_parquet(earlier_forecasts, draft / _EARLIER_FORECASTS)


def _describe_fit(fitted: Fitted, levels: list[float], draft: Path) -> Description:
    """Return the metadata to save with a fitted model: its covariates, horizon and options.

    `levels` are its intervals' levels, in percent. `draft` is the folder being written, and each
    file in it so far is listed with its SHA-256.
    """
    model = fitted.model
    task = fitted.task
    files = sorted(path for path in draft.rglob("*") if path.is_file())
    return Description(
        name=fitted.name,
        family=find_family(model) or "",
        settings={} if isinstance(model, Stored) else model.settings.model_dump(),
        inputs=fitted.inputs,
        horizon=task.horizon,
        freq=task.panel.frequency.offset.freqstr,
        step=fitted.step,
        fitted_until=fitted.until.to_pydatetime(),
        options=Options(**task.options.model_dump(include=set(Options.model_fields))),
        levels=levels,
        said=fitted.fit_notes,
        files={path.relative_to(draft).as_posix(): hash_sha256(path) for path in files},
    )


def _hash_json(content: dict[str, Any]) -> str:
    """Return the SHA-256, in hex, of `content` as JSON with sorted keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _carry_over_files(folder: Path, draft: Path) -> None:
    """Copy what must outlive the saved model in `folder` to `draft`, the folder that replaces it.

    That is the user's own files, and a model of release 0.1 or 0.2, which cannot be made again.
    """
    if not folder.is_dir():
        return
    has_old_model = (folder / "forecasts.parquet").is_file()
    for path in folder.iterdir():
        if path.name not in MODEL_ENTRIES:
            _copy_entry(path, draft / path.name)
        elif has_old_model:
            (draft / _EARLIER_RELEASE).mkdir(exist_ok=True)
            _copy_entry(path, draft / _EARLIER_RELEASE / path.name)


def _copy_entry(path: Path, target: Path) -> None:
    """Copy a file or a whole folder to `target`, keeping symbolic links as links."""
    if path.is_dir() and not path.is_symlink():
        shutil.copytree(path, target, symlinks=True, dirs_exist_ok=True)
    else:
        shutil.copy2(path, target, follow_symlinks=False)


def _keep_replaced_values(folder: Path, source: Source, draft: Path) -> None:
    """Archive the observations that the saved model in `folder` has and the new data lacks.

    `source` is that new data, and the archive is a Parquet file in `draft`, the folder that will
    replace `folder`. A fit on a short export would otherwise erase what weekly updates have
    gathered. Nothing is kept of a model that shares no series with the new one.
    """
    try:
        replaced = Source.load(folder / _DATA)
    except PrevisioError:  # There is none, or it is damaged.
        return
    lost_rows = replaced.find_values_missing_from(source)
    shares_series = replaced.history.levels.index.isin(source.history.levels.index).any()
    if lost_rows.empty or not shares_series:
        return
    print_status(
        f"The earlier model in {folder} has {len(lost_rows):,} values that this one lacks. They "
        f"are kept in {folder / _EARLIER_VALUES}."
    )
    archive = draft / _EARLIER_VALUES
    if archive.exists():
        archived = read_parquet(archive)
        archived["ds"] = convert_to_zone(pd.DatetimeIndex(archived["ds"]), lost_rows["ds"].dt.tz)
        lost_rows = pd.concat([archived, lost_rows]).drop_duplicates([*KEYS, "y"])
    write_parquet(lost_rows.sort_values(KEYS), archive)


def read_predictor(folder: Path) -> SavedPredictor:
    """Read the model that any release saved in `folder`, refusing one that is damaged."""
    finish_interrupted_replacement(folder)
    path = folder / _DESCRIPTION
    if migrations.is_folder_without_data(folder):
        content, model, forecasts = migrations.read_folder_without_data(folder)
        description = _parse_description(content, path)
        return SavedPredictor(
            description, model, None, needs_refit=True, earlier_forecasts=forecasts
        )
    if not path.is_file():
        raise PrevisioError(f"{folder} is not a saved model. Make one with --save, or save().")

    description = _read_verified_description(folder)
    log_files = [Path(name) for name in description.files if name.startswith(f"{_LOG}/")]
    log_rows = {file.stem: read_parquet(folder / file) for file in log_files}
    source = Source.load(folder / _DATA)
    if migrations.is_of_an_earlier_engine(folder / _MODEL):
        model = migrations.OldAuto.load(folder / _MODEL).model
        forecasts = log_rows.get(description.name, pd.DataFrame())
        return SavedPredictor(
            description, model, source, needs_refit=True, earlier_forecasts=forecasts
        )

    archive = folder / _EARLIER_FORECASTS
    return SavedPredictor(
        description,
        _load_model(description, folder / _MODEL),
        source,
        log_rows,
        earlier_forecasts=read_parquet(archive) if archive.is_file() else pd.DataFrame(),
    )


def _read_verified_description(folder: Path) -> Description:
    """Read `previsio_model.json`, and check its own checksum and that of every file it lists."""
    path = folder / _DESCRIPTION
    content = read_json(path, _FORMAT, oldest=2)
    stored_checksum = content.pop("checksum", None)
    description = _parse_description(content, path)
    is_known_family = description.family in [*FAMILIES, migrations.OLD_FAMILY]
    if stored_checksum != _hash_json(content) or not is_known_family:
        raise PrevisioError(f"{path} is damaged (its checksum has changed). {_REPAIR_ADVICE}")
    for name, checksum in description.files.items():
        file = folder / name
        if not file.is_file() or hash_sha256(file) != checksum:
            state = "is damaged (its checksum has changed)" if file.exists() else "is missing"
            raise PrevisioError(f"{file} {state}. {_REPAIR_ADVICE}")
    return description


def _parse_description(content: dict[str, Any], path: Path) -> Description:
    """Validate the content of `previsio_model.json`, or refuse the file at `path` as damaged."""
    try:
        return Description.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"])) or problem.get("ctx", {}).get("key")
        reason = problem["msg"].partition(".")[0]
        raise PrevisioError(f"{path} is damaged ({key}: {reason}). {_REPAIR_ADVICE}") from error


def _load_model(description: Description, folder: Path) -> Forecaster[Any]:
    """Load the model from `folder`, or build it from its settings if it has no files."""
    model_class = FAMILIES[description.family].model_class
    if issubclass(model_class, Stored):
        return model_class.load(folder)
    with explain_read_errors(folder.parent / _DESCRIPTION):
        return model_class(model_class.schema(**description.settings))
