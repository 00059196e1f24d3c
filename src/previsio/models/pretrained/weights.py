"""Find a pretrained model's files: in a folder, in the Hub's cache, or by one download."""

import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from previsio.models.pretrained.settings import ChronosSettings
from previsio.runtime.environment import is_offline
from previsio.runtime.errors import MachineError, PrevisioError, require_extra
from previsio.runtime.progress import is_quiet, print_status

#: No other file is fetched, so no code and no pickle.
_FETCHED_FILES = ["config.json", "*.safetensors", "*.safetensors.index.json"]
#: Beyond its trained horizon, the network goes on from each of this many quantiles.
DECILES = 9
_HUB_NAME_PATTERN = r"\w[\w.-]*/\w[\w.-]*"
_OR_A_FOLDER = "or give --pretrained-model a folder with its config.json and model.safetensors."


def locate_weights(settings: ChronosSettings) -> tuple[ChronosSettings, Path]:
    """Find the weights that `settings` name, and download them if they are not cached.

    Return settings that pin exactly these files, by absolute path or commit, and their folder.
    """
    require_extra("pretrained", "The pretrained model", "chronos", "huggingface_hub", "torch")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    name = settings.weights
    folder = Path(name).expanduser().resolve()
    if folder.is_dir():
        if not _has_model_files(folder):
            raise PrevisioError(
                f"{name} must hold config.json and the weights as a .safetensors file. Other "
                "formats can run code, so they are not loaded."
            )
        return settings.model_copy(update={"weights": str(folder), "revision": None}), folder
    if folder.is_file():
        raise PrevisioError(f"{name} is a file. Give the folder that holds it and its config.json.")
    if not re.fullmatch(_HUB_NAME_PATTERN, name):
        raise PrevisioError(
            f"There is no folder '{name}'. Give one as --pretrained-model, or pretrained=, or a "
            "model's name such as amazon/chronos-2."
        )
    revision = settings.wanted_revision
    cached = _find_cached_model(name, revision)
    if not cached and is_offline():
        raise PrevisioError(
            f"{settings.weights_in_words} is no folder and has not been downloaded, and "
            f"PREVISIO_OFFLINE forbids the network. Unset it for one run, {_OR_A_FOLDER}"
        )
    folder = cached or _download_model(name, revision)
    return settings.model_copy(update={"revision": folder.name}), folder


def can_read_covariates(folder: Path) -> bool:
    """Return whether the model in `folder` takes covariates, which Chronos-Bolt does not."""
    return b"ChronosBoltPipeline" not in (folder / "config.json").read_bytes()


def read_trained_horizon(folder: Path) -> int | None:
    """Return the horizon that the network was trained for, or None if its files do not say."""
    try:
        config = json.loads((folder / "config.json").read_bytes())["chronos_config"]
        if "prediction_length" in config:  # Chronos-Bolt's.
            return int(config["prediction_length"])
        return int(config["max_output_patches"] * config["output_patch_size"])
    except (ValueError, LookupError, TypeError):  # Loading the network says what is wrong with it.
        return None


def count_passes(folder: Path, horizon: int) -> int:
    """Return how many passes of the network in `folder` one forecast of `horizon` steps takes.

    One pass covers its trained horizon. Each further block of that length takes nine, as the
    network goes on from each decile of its own forecast.
    """
    further_blocks = ceil(horizon / (read_trained_horizon(folder) or horizon)) - 1
    return 1 + DECILES * further_blocks


def _has_model_files(folder: Path) -> bool:
    """Return whether `folder` holds config.json and weights as safetensors."""
    has_weights = any(path.is_file() for path in folder.glob("*.safetensors"))
    return has_weights and (folder / "config.json").is_file()


def _request_snapshot(name: str, revision: str, **options: Any) -> Any:
    """Call the Hub's `snapshot_download` for a model's configuration and safetensors only."""
    from huggingface_hub import snapshot_download

    # The library reads these two only when it is first imported.
    endpoint = os.environ.get("HF_ENDPOINT")
    cache = os.environ.get("HF_HUB_CACHE")
    return snapshot_download(
        name,
        revision=revision,
        allow_patterns=_FETCHED_FILES,
        endpoint=endpoint,
        cache_dir=cache,
        **options,
    )


def _find_cached_model(name: str, revision: str) -> Path | None:
    """Return the model's folder in the Hub's local cache, or None if it is not all there."""
    try:
        folder = Path(_request_snapshot(name, revision, local_files_only=True))
    except (OSError, ValueError):
        return None
    return folder if _has_model_files(folder) else None


def _download_model(name: str, revision: str) -> Path:
    """Announce the download and its size, fetch the model, and return its folder in the cache."""
    with _explain_download_errors(name, revision), _control_hub_output(show_bars=False):
        files = _request_snapshot(name, revision, dry_run=True)
    if not any(file.filename.endswith(".safetensors") for file in files):
        raise PrevisioError(f"{name} has no weights as safetensors. Choose a model that has.")
    size = sum(file.file_size or 0 for file in files if file.will_download)
    print_status(
        f"Downloading the pretrained model {name} ({size / 1e6:,.0f} MB) from the Hugging Face "
        "Hub. This happens once. None of your data is sent."
    )
    with (
        _explain_download_errors(name, revision),
        _control_hub_output(show_bars=not is_quiet.get()),
    ):
        folder = Path(_request_snapshot(name, revision))
        if not _has_model_files(folder):
            raise OSError("a file is missing")
    return folder


@contextmanager
def _explain_download_errors(name: str, revision: str) -> Iterator[None]:
    """Turn any failure of a request to the Hub into an error that says what to do."""
    from huggingface_hub.errors import RepositoryNotFoundError, RevisionNotFoundError

    try:
        yield
    except Exception as error:  # Its HTTP client's errors have no base in common with its own.
        causes = (error, error.__cause__)
        if any(
            isinstance(cause, RepositoryNotFoundError | RevisionNotFoundError) for cause in causes
        ):
            raise PrevisioError(
                f"The Hugging Face Hub has no model {name} at the revision {revision}, and there "
                "is no such folder. Check both. A private model needs HF_TOKEN."
            ) from error
        reason = str(error.__cause__ or error).strip().partition("\n")[0][:200]
        raise MachineError(
            f"{name} could not be downloaded ({reason}). Check the network and the free disk "
            f"space, and run again, {_OR_A_FOLDER}"
        ) from error


@contextmanager
def _control_hub_output(show_bars: bool) -> Iterator[None]:
    """Silence the Hub library's warnings, and its progress bars too unless `show_bars`."""
    from huggingface_hub import utils

    must_hide_bars = not show_bars and not utils.are_progress_bars_disabled()
    logger = logging.getLogger("huggingface_hub")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    if must_hide_bars:
        utils.disable_progress_bars()
    try:
        yield
    finally:
        logger.setLevel(level)
        if must_hide_bars:
            utils.enable_progress_bars()
