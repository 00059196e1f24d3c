"""Finding a pretrained model's files: in a folder, in the Hub's cache, or by one download."""

import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from math import ceil
from pathlib import Path
from typing import Any

from previsio.models.pretrained.settings import ChronosSettings
from previsio.runtime.environment import is_offline
from previsio.runtime.errors import MachineError, PrevisioError
from previsio.runtime.progress import inform, is_quiet

#: No other file is fetched, so no code and no pickle.
_FILES = ["config.json", "*.safetensors", "*.safetensors.index.json"]
DECILES = 9
_NAME = r"\w[\w.-]*/\w[\w.-]*"
_OR_A_FOLDER = "or give --pretrained-model a folder with its config.json and model.safetensors."


def located(settings: ChronosSettings) -> tuple[ChronosSettings, Path]:
    """The settings that name exactly these files from anywhere, and the files' folder."""
    if not find_spec("chronos") or not find_spec("huggingface_hub"):
        raise PrevisioError(
            "The pretrained model needs more packages. Run: "
            "pip install 'chronos-forecasting>=3' 'huggingface-hub>=2'"
        )
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    name, revision = settings.weights, settings.wanted_revision
    if (folder := Path(name).expanduser().resolve()).is_dir():
        if not _is_whole(folder):
            raise PrevisioError(
                f"{name} must hold config.json and the weights as a .safetensors file. Other "
                "formats can run code, so they are not loaded."
            )
        return settings.model_copy(update={"weights": str(folder), "revision": None}), folder
    if folder.is_file():
        raise PrevisioError(f"{name} is a file. Give the folder that holds it and its config.json.")
    if not re.fullmatch(_NAME, name):
        raise PrevisioError(
            f"There is no folder '{name}'. Give one as --pretrained-model, or pretrained=, or a "
            "model's name such as amazon/chronos-2."
        )
    if not (cached := _cached(name, revision)) and is_offline():
        raise PrevisioError(
            f"{settings.weights_in_words} is no folder and has not been downloaded, and "
            f"PREVISIO_OFFLINE forbids the network. Unset it for one run, {_OR_A_FOLDER}"
        )
    folder = cached or _downloaded(name, revision)
    return settings.model_copy(update={"revision": folder.name}), folder


def reads_covariates(folder: Path) -> bool:
    return b"ChronosBoltPipeline" not in (folder / "config.json").read_bytes()


def steps_in_one_pass(folder: Path) -> int | None:
    """Return the horizon that the network was trained for, or None if its files do not say."""
    try:
        config = json.loads((folder / "config.json").read_bytes())["chronos_config"]
        if "prediction_length" in config:  # Chronos-Bolt's.
            return int(config["prediction_length"])
        return int(config["max_output_patches"] * config["output_patch_size"])
    except (ValueError, LookupError, TypeError):  # Loading the network says what is wrong with it.
        return None


def count_passes(folder: Path, horizon: int) -> int:
    """Return how many passes of the network one forecast of `horizon` steps takes.

    Beyond its trained horizon, the network goes on from each decile of its own forecast.
    """
    further_blocks = ceil(horizon / (steps_in_one_pass(folder) or horizon)) - 1
    return 1 + DECILES * further_blocks


def _is_whole(folder: Path) -> bool:
    weights = any(path.is_file() for path in folder.glob("*.safetensors"))
    return weights and (folder / "config.json").is_file()


def _snapshot(name: str, revision: str, **options: Any) -> Any:
    from huggingface_hub import snapshot_download

    # The library reads these two only when it is first imported.
    endpoint, cache = os.environ.get("HF_ENDPOINT"), os.environ.get("HF_HUB_CACHE")
    return snapshot_download(
        name,
        revision=revision,
        allow_patterns=_FILES,
        endpoint=endpoint,
        cache_dir=cache,
        **options,
    )


def _cached(name: str, revision: str) -> Path | None:
    try:
        folder = Path(_snapshot(name, revision, local_files_only=True))
    except (OSError, ValueError):
        return None
    return folder if _is_whole(folder) else None


def _downloaded(name: str, revision: str) -> Path:
    with _explaining(name, revision), _bars(shown=False):
        files = _snapshot(name, revision, dry_run=True)
    if not any(file.filename.endswith(".safetensors") for file in files):
        raise PrevisioError(f"{name} has no weights as safetensors. Choose a model that has.")
    size = sum(file.file_size or 0 for file in files if file.will_download)
    inform(
        f"Downloading the pretrained model {name} ({size / 1e6:,.0f} MB) from the Hugging Face "
        "Hub. This happens once. None of your data is sent."
    )
    with _explaining(name, revision), _bars(shown=not is_quiet.get()):
        folder = Path(_snapshot(name, revision))
        if not _is_whole(folder):
            raise OSError("a file is missing")
    return folder


@contextmanager
def _explaining(name: str, revision: str) -> Iterator[None]:
    from huggingface_hub.errors import RepositoryNotFoundError, RevisionNotFoundError

    try:
        yield
    except Exception as error:  # Its HTTP client's errors have no base in common with its own.
        causes = (error, error.__cause__)
        if any(isinstance(own, RepositoryNotFoundError | RevisionNotFoundError) for own in causes):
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
def _bars(shown: bool) -> Iterator[None]:
    """Also without the library's own warnings, which the errors here say better."""
    from huggingface_hub import utils

    hides = not shown and not utils.are_progress_bars_disabled()
    logger = logging.getLogger("huggingface_hub")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    if hides:
        utils.disable_progress_bars()
    try:
        yield
    finally:
        logger.setLevel(level)
        if hides:
            utils.enable_progress_bars()
