"""State dicts as bytes and as files. Reading one never runs code."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import torch

from previsio.runtime.files import reading, write_bytes


def to_bytes(state: Mapping[str, Any]) -> bytes:
    torch.save(state, buffer := BytesIO())
    return buffer.getvalue()


def from_bytes(content: bytes) -> dict[str, Any]:
    return torch.load(BytesIO(content), weights_only=True)


def save_state(state: Mapping[str, Any], path: Path) -> None:
    write_bytes(to_bytes(state), path)


def load_state(path: Path) -> dict[str, Any]:
    with reading(path):
        return from_bytes(path.read_bytes())
