"""Fitted effects on disk: a description as JSON, and their arrays in NumPy's format."""

from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from previsio.models.effects.calendar import Calendar
from previsio.models.effects.curves import Curve
from previsio.models.effects.effects import Effects
from previsio.models.effects.terms import Basis
from previsio.runtime.files import reading, write_bytes

_COEFFICIENTS = "coefficients.npy"


def write_effects(effects: Effects, folder: Path) -> dict[str, Any]:
    """It gives the description, for the model's own file."""
    content = BytesIO()
    np.save(content, effects.coefficients)
    write_bytes(content.getvalue(), folder / _COEFFICIENTS)
    return as_lists({key: own for key, own in asdict(effects).items() if key != "coefficients"})


def read_effects(stored: dict[str, Any], folder: Path) -> Effects:
    with reading(folder / _COEFFICIENTS) as path:
        coefficients = np.load(path, allow_pickle=False)
    curves = [Curve(**curve) for curve in stored["basis"]["curves"]]
    rebuilt: dict[str, Any] = {
        **{name: np.array(stored[name]) for name in ("multiplies", "spells", "is_young")},
        "basis": Basis(**stored["basis"] | {"curves": curves}),
        "coefficients": coefficients,
        "calendar": read_calendar(stored["calendar"]),
    }
    return Effects(**stored | rebuilt)


def read_calendar(stored: dict[str, Any]) -> Calendar:
    closures, events = (
        {name: np.array(values) for name, values in stored.get(kind, {}).items()}
        for kind in ("closures", "events")
    )
    return Calendar(stored["ids"], np.array(stored["multiplies"], bool), closures, events)


def as_lists(content: Any) -> Any:
    if isinstance(content, dict):
        return {name: as_lists(value) for name, value in content.items()}
    return content.tolist() if isinstance(content, np.ndarray) else content
