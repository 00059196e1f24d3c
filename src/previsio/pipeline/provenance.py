"""The manifest that says where a study's raw data came from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from previsio.pipeline.layout import Layout
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_json, reading, sha256, write_json

#: The file that marks a folder whose results may come from generated data.
GENERATED_MARKER = "GENERATED.txt"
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


def write_provenance(folder: Path, source: str, credits: Mapping[Path, str]) -> None:
    files = {path.name: {"sha256": sha256(path), "credit": text} for path, text in credits.items()}
    write_json(asdict(Provenance(source, files)), folder / _MANIFEST, _FORMAT)


def read_provenance(layout: Layout) -> Provenance:
    """Fetching writes the manifest, or preprocessing does if it reads a user's own file."""
    own = layout.processed("").with_name(_MANIFEST)
    return Provenance(**read_json(own if own.exists() else layout.raw / _MANIFEST, _FORMAT))


def verify_raw(layout: Layout) -> None:
    """Raw files are parsed leniently, so damage to one could otherwise pass for data."""
    if not (layout.raw / _MANIFEST).exists():
        return
    for name, file in read_json(layout.raw / _MANIFEST, _FORMAT)["files"].items():
        with reading(layout.raw / name) as path:
            if sha256(path) != file["sha256"]:
                raise ValueError("its checksum has changed since it was fetched")


def add_provenance(layout: Layout, path: Path, credit: str) -> None:
    """For a study that reads the file at `path` besides its raw ones."""
    raw = read_json(layout.raw / _MANIFEST, _FORMAT)
    raw["files"][path.name] = {"sha256": sha256(path), "credit": credit}
    write_json(raw, layout.processed("").with_name(_MANIFEST), _FORMAT)


def require_generated_workspace() -> None:
    """Keep generated results from ever overwriting real ones."""
    if not Path(GENERATED_MARKER).is_file():
        raise PrevisioError(
            "params.yaml: source: generated data would replace the real results here. "
            "Set `source: snapshot`, and run `make demo` for generated data."
        )
