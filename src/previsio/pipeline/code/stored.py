"""Read the stored checksums of the stages' code: whether they are stale, and one model's part."""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from previsio.pipeline.stages import (
    CHECKSUMS,
    REQUIREMENTS,
    read_stage_definitions,
)
from previsio.runtime.files import explain_read_errors, hash_tree
from previsio.runtime.named_code import hash_class_sources

#: The folder of the `previsio` package.
LIBRARY = Path(__file__).resolve().parents[2]
#: Holds the signature of the sources that the checksums were made from. No stage depends on it.
SIGNATURE_FILE = CHECKSUMS / "sources.txt"


def find_pins(home: Path) -> Path | None:
    """Return the path of requirements.txt, which pins the packages' versions, or None if unused.

    `home` is the folder that holds stages/ and conf/. If the current folder is another, it is a
    user's workspace, which runs whatever versions are installed.
    """
    return home / REQUIREMENTS if home == Path.cwd().resolve() else None


def sign_sources(home: Path, params: Mapping[str, Any]) -> str:
    """Return one SHA-256, in hex, that tells quickly whether DVC's code checksums may be stale.

    It covers the library, the stage scripts and their commands, conf/, params.yaml,
    requirements.txt and the user's model classes, and changes even with a comment. `home` is the
    folder that holds stages/ and conf/, and `params` is the content of params.yaml.
    """
    paths = [LIBRARY, home / "stages", home / "conf", Path("params.yaml"), find_pins(home)]
    file_checksums = [hash_tree(path) for path in paths if path]
    commands = [stage.body["cmd"] for stage in read_stage_definitions(Path())]
    description = json.dumps([file_checksums, commands, hash_class_sources(params)])
    return hashlib.sha256(description.encode()).hexdigest() + "\n"


def has_stale_checksums(home: Path, params: Mapping[str, Any]) -> bool:
    """Return whether a source has changed since the checksums in data/library were written."""
    if not SIGNATURE_FILE.exists():
        return False
    return SIGNATURE_FILE.read_text(encoding="utf-8") != sign_sources(home, params)


def read_model_sections(checksum_file: Path, classes: Collection[str]) -> list[str]:
    """Return the parts of a stage's file of code checksums that concern one model, as texts.

    Those are the shared part, and the section of each of the model's `classes`, given as
    `module:Class`.
    """
    with explain_read_errors(checksum_file):
        shared, *sections = checksum_file.read_text(encoding="utf-8").strip().split("\n\n")
    headings = tuple(f"[{name}]" for name in classes)
    return [shared, *(section for section in sections if section.startswith(headings))]
