"""What a running stage needs of the checksums: whether they are stale, and one model's part."""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from previsio.pipeline.stages import CHECKSUMS, VERSIONS, stage_definitions
from previsio.runtime.files import reading, tree_checksum
from previsio.runtime.named_code import source_checksums

LIBRARY = Path(__file__).resolve().parents[2]
#: The signature that the other files there were made from. No stage depends on it.
SOURCES = CHECKSUMS / "sources.txt"


def pins_in(home: Path) -> Path | None:
    """`home` holds the stage scripts. A workspace has no pins: it runs whatever is installed."""
    return home / VERSIONS if home == Path.cwd().resolve() else None


def signature(home: Path, params: Mapping[str, Any]) -> str:
    """Of all that the checksums are made from, comments too. It is far quicker than they are."""
    places = [LIBRARY, home / "stages", home / "conf", Path("params.yaml"), pins_in(home)]
    files = [tree_checksum(place) for place in places if place]
    commands = [stage.body["cmd"] for stage in stage_definitions(Path())]
    causes = json.dumps([files, commands, source_checksums(params)])
    return hashlib.sha256(causes.encode()).hexdigest() + "\n"


def are_stale(home: Path, params: Mapping[str, Any]) -> bool:
    return SOURCES.exists() and SOURCES.read_text(encoding="utf-8") != signature(home, params)


def lines_for(checksums: Path, classes: Collection[str]) -> list[str]:
    """The parts of a stage's file that concern a model of those classes."""
    with reading(checksums):
        shared, *sections = checksums.read_text(encoding="utf-8").strip().split("\n\n")
    headings = tuple(f"[{name}]" for name in classes)
    return [shared, *(section for section in sections if section.startswith(headings))]
