"""Running a Chronos network on many windows of values."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from chronos import BaseChronosPipeline, ForecastType
from transformers.utils import logging

from previsio.models.pretrained.weights import DECILES, count_passes, reads_covariates
from previsio.runtime.arrays import Floats
from previsio.runtime.environment import cores
from previsio.runtime.errors import PrevisioError
from previsio.runtime.progress import progress

#: The most values and the most rows in a batch. Its rows attend to each other, even if masked.
_BATCH_VALUES, _BATCH_ROWS = 32_768, 128


@dataclass(frozen=True)
class Window:
    """One series up to one origin."""

    target: Floats
    #: Each covariate over the same times, and those that are known ahead over the horizon.
    past: Mapping[str, Floats]
    ahead: Mapping[str, Floats]


def quantiles(folder: Path, windows: Sequence[Window], steps: int) -> tuple[Floats, Floats]:
    """The network's percentages, and its quantiles as percentages x steps x windows."""
    pipeline, threads = _loaded(folder), torch.get_num_threads()
    predicted = _with_covariates if reads_covariates(folder) else _from_targets
    found = np.empty((len(pipeline.quantiles), steps, len(windows)))
    copies = DECILES if count_passes(folder, steps) > 1 else 1
    torch.set_num_threads(cores())
    try:
        with warnings.catch_warnings():
            # `Chronos.prepare` says this once, and the library would for every batch.
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            for batch in progress(list(_batches(windows, steps, copies)), "pretrained model"):
                own = predicted(pipeline, [windows[number] for number in batch], steps)
                found[..., batch] = own.permute(1, 2, 0).numpy()
    finally:
        torch.set_num_threads(threads)
    return 100 * np.array(pipeline.quantiles), np.sort(found, axis=0)


def _batches(windows: Sequence[Window], steps: int, copies: int) -> Iterator[list[int]]:
    """Group the windows by length, since each is padded to the longest of its batch.

    `copies` is how many copies of each window the network holds at once.
    """
    waiting = sorted(range(len(windows)), key=lambda number: -len(windows[number].target))
    start = 0
    while start < len(waiting):
        longest = windows[waiting[start]]
        rows = min(_BATCH_VALUES // (len(longest.target) + steps), _BATCH_ROWS)
        size = max(rows // (copies * (1 + len(longest.past))), 1)
        yield waiting[start : start + size]
        start += size


def _from_targets(pipeline: Any, windows: list[Window], steps: int) -> torch.Tensor:
    """Like `_with_covariates`, it gives windows x percentages x steps."""
    targets = [torch.tensor(own.target, dtype=torch.float32) for own in windows]
    return pipeline.predict(targets, prediction_length=steps).float()


def _with_covariates(pipeline: Any, windows: list[Window], steps: int) -> torch.Tensor:
    inputs = [
        {"target": own.target, "past_covariates": own.past, "future_covariates": own.ahead}
        for own in windows
    ]
    rows = len(windows) * (1 + len(windows[0].past))
    # With cross-learning, a later origin in the batch would show an earlier one its answer.
    return torch.cat(
        pipeline.predict(inputs, prediction_length=steps, batch_size=rows, cross_learning=False)
    )


@lru_cache(maxsize=1)
def _loaded(folder: Path) -> Any:
    had_bars = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        _refuse_code(json.loads((folder / "config.json").read_text(encoding="utf-8")))
        pipeline = BaseChronosPipeline.from_pretrained(
            str(folder), dtype=_precision(), use_safetensors=True, trust_remote_code=False
        )
        if pipeline.forecast_type != ForecastType.QUANTILES:
            raise ValueError("it gives no quantiles")
    except Exception as error:  # Each of its libraries raises errors of its own.
        reason = str(error).strip().partition("\n")[0][:200]
        raise PrevisioError(
            f"{folder} does not load as a Chronos model ({reason}). It is damaged, or of another "
            "kind. Get a whole copy; `hf cache rm` clears one that previsio downloaded."
        ) from error
    finally:
        if had_bars:
            logging.enable_progress_bar()
    if torch.cuda.is_available():
        pipeline.model.to("cuda")
    return pipeline


def _refuse_code(config: dict[str, Any]) -> None:
    """A configuration can name classes, or kernels on the Hub."""
    for key, value in config.items():
        if key == "auto_map" or (re.search("implementation", key) and "/" in str(value)):
            raise ValueError(f"its {key} asks to run code from elsewhere")


def _precision() -> torch.dtype:
    """bfloat16 is quicker only where the processor has instructions for it."""
    if torch.cuda.is_available():
        return torch.bfloat16 if torch.cuda.is_bf16_supported() else torch.float32
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    has_it = any(getattr(torch.cpu, name, bool)() for name in checks)
    return torch.bfloat16 if has_it else torch.float32
