"""Load a Chronos network safely, and run it on many windows of values in batches."""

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

from previsio.models.pretrained.weights import DECILES, can_read_covariates, count_passes
from previsio.runtime.arrays import Floats
from previsio.runtime.environment import count_cores
from previsio.runtime.errors import PrevisioError
from previsio.runtime.progress import show_progress

#: The most values in a batch, which bounds its memory.
_BATCH_VALUES = 32_768
#: The most rows in a batch. They attend to each other even if masked, so the cost is quadratic.
_BATCH_ROWS = 128


@dataclass(frozen=True)
class Window:
    """One series up to one origin."""

    target: Floats
    #: Each covariate over the same times.
    past: Mapping[str, Floats]
    #: Each covariate that is known ahead, over the horizon.
    ahead: Mapping[str, Floats]


def predict_quantiles(folder: Path, windows: Sequence[Window], steps: int) -> tuple[Floats, Floats]:
    """Forecast `steps` steps after each window, with the Chronos network in `folder`.

    A window is one series' history and covariates up to one origin. Return the quantiles' levels in
    percent, and the sorted quantiles as levels x steps x windows.
    """
    pipeline = _load_pipeline(folder)
    threads = torch.get_num_threads()
    predict_batch = (
        _predict_with_covariates if can_read_covariates(folder) else _predict_without_covariates
    )
    quantiles = np.empty((len(pipeline.quantiles), steps, len(windows)))
    # Beyond its trained horizon, the network goes on from each decile of its own forecast.
    copies = DECILES if count_passes(folder, steps) > 1 else 1
    torch.set_num_threads(count_cores())
    try:
        with warnings.catch_warnings():
            # `Chronos.prepare` says this once, and the library would for every batch.
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            for batch in show_progress(
                list(_split_into_batches(windows, steps, copies)), "pretrained model"
            ):
                outputs = predict_batch(pipeline, [windows[number] for number in batch], steps)
                quantiles[..., batch] = outputs.permute(1, 2, 0).numpy()
    finally:
        torch.set_num_threads(threads)
    return 100 * np.array(pipeline.quantiles), np.sort(quantiles, axis=0)


def _split_into_batches(windows: Sequence[Window], steps: int, copies: int) -> Iterator[list[int]]:
    """Yield the indices of `windows` in batches of similar length, to limit their padding.

    A window is one series' history and covariates, to be forecast for `steps` steps. It takes a row
    of the network's input for the series and one for each covariate, and the network may hold so
    many `copies` of each row at once. A batch's rows and values are bounded, for speed and memory.
    """
    longest_first = sorted(range(len(windows)), key=lambda number: -len(windows[number].target))
    start = 0
    while start < len(longest_first):
        longest = windows[longest_first[start]]
        rows = min(_BATCH_VALUES // (len(longest.target) + steps), _BATCH_ROWS)
        size = max(rows // (copies * (1 + len(longest.past))), 1)
        yield longest_first[start : start + size]
        start += size


def _predict_without_covariates(pipeline: Any, windows: list[Window], steps: int) -> torch.Tensor:
    """Return quantiles as windows x levels x steps, from the targets alone."""
    targets = [torch.tensor(window.target, dtype=torch.float32) for window in windows]
    return pipeline.predict(targets, prediction_length=steps).float()


def _predict_with_covariates(pipeline: Any, windows: list[Window], steps: int) -> torch.Tensor:
    """Return a Chronos `pipeline`'s quantiles of the next `steps`, as windows x levels x steps.

    A window is one series' history and covariates up to one origin. All go in one batch, whose size
    counts a row for each series and for each of its covariates.
    """
    inputs = [
        {"target": window.target, "past_covariates": window.past, "future_covariates": window.ahead}
        for window in windows
    ]
    rows = len(windows) * (1 + len(windows[0].past))
    # With cross-learning, a later origin in the batch would show an earlier one its answer.
    return torch.cat(
        pipeline.predict(inputs, prediction_length=steps, batch_size=rows, cross_learning=False)
    )


@lru_cache(maxsize=1)
def _load_pipeline(folder: Path) -> Any:
    """Load the Chronos pipeline in `folder` without running any of its code, on a GPU if any."""
    had_bars = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        _refuse_remote_code(json.loads((folder / "config.json").read_text(encoding="utf-8")))
        pipeline = BaseChronosPipeline.from_pretrained(
            str(folder), dtype=_choose_precision(), use_safetensors=True, trust_remote_code=False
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


def _refuse_remote_code(config: dict[str, Any]) -> None:
    """Raise a ValueError if a model's configuration names classes or kernels to fetch and run."""
    for key, value in config.items():
        if key == "auto_map" or (re.search("implementation", key) and "/" in str(value)):
            raise ValueError(f"its {key} asks to run code from elsewhere")


def _choose_precision() -> torch.dtype:
    """Return bfloat16 where the hardware has instructions for it, and else float32."""
    if torch.cuda.is_available():
        return torch.bfloat16 if torch.cuda.is_bf16_supported() else torch.float32
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    has_bfloat16 = any(getattr(torch.cpu, name)() for name in checks if hasattr(torch.cpu, name))
    return torch.bfloat16 if has_bfloat16 else torch.float32
