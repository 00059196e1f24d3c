"""The manifest that says where a study's raw data came from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from previsio.files import read_json, sha256, write_json

GENERATED_NOTICE = "Generated data: these results say nothing about the real world."
_MANIFEST, _FORMAT = "manifest.json", 1


@dataclass(frozen=True)
class Provenance:
    source: str
    #: For each raw file, its `sha256` and `credit`.
    files: dict[str, dict[str, str]]

    @property
    def checksum(self) -> str:
        """The sha256 of each raw file, separated by spaces."""
        return " ".join(file["sha256"] for file in self.files.values())


def write_provenance(folder: Path, source: str, credits: Mapping[str, str]) -> None:
    files = {
        name: {"sha256": sha256(folder / name), "credit": credit}
        for name, credit in credits.items()
    }
    write_json(asdict(Provenance(source, files)), folder / _MANIFEST, _FORMAT)


def read_provenance(folder: Path) -> Provenance:
    return Provenance(**read_json(folder / _MANIFEST, _FORMAT))
