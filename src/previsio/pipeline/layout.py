"""Where a study's files live.

The manifest that says where a study's raw data came from.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_json, reading, sha256, write_json

#: Where `make paper` keeps each study's tables, and the file there that lists the stages' runs.
PAPER_RESULTS, STAGE_RUNS = Path("metrics/budget_paper"), "stage_runs.csv"
#: In the `models` of a stage's run there: none was left out.
ALL = "all"
#: Under PAPER_RESULTS: a folder for each other seed than that of params.yaml, with its studies.
OTHER_SEEDS = "seeds"
#: Likewise for each variant. Its params.yaml says under VARIANT what it is, and what it changes.
VARIANTS, VARIANT = "variants", "variant"
#: The folder of each table's figures, where that is not the table's name.
_FIGURE_GROUPS = {"paper": "models", "backtest": "forecasters"}


@dataclass(frozen=True)
class Layout:
    """Paths of one study, relative to the workspace.

    Models, predictions and tables go under `results`, so that a side run can share the
    workspace's data and leave its tracked results alone.
    """

    study: str
    results: Path = Path()
    #: Where figures go, if not with the tables.
    figures: Path | None = None

    @property
    def raw(self) -> Path:
        return Path("data/raw", self.study)

    def processed(self, table: str) -> Path:
        return Path("data/processed", self.study, f"{table}.parquet")

    def features(self, table: str) -> Path:
        return Path("data/features", self.study, f"{table}.parquet")

    def model(self, name: str) -> Path:
        return self.results / "models" / self.study / name

    def predictions(self, table: str, model: str) -> Path:
        return self.results / "data/predictions" / self.study / table / f"{model}.parquet"

    def record(self, table: str, model: str) -> Path:
        return self.predictions(table, model).with_suffix(".run.json")

    def checkpoints(self, table: str, model: str) -> Path:
        return self.results / "data/cache/checkpoints" / f"{self.study}.{table}.{model}"

    @property
    def metrics(self) -> Path:
        return self.results / "metrics" / self.study

    def table(self, name: str) -> Path:
        return self.metrics / f"{name}.csv"

    @property
    def figure_folder(self) -> Path:
        return self.figures or self.metrics / "figures"

    def figure(self, group: str, name: str) -> Path:
        return self.figure_folder / group / f"{name}.png"

    def model_figure(self, table: str, model: str) -> Path:
        return self.figure(_FIGURE_GROUPS.get(table, table), model)

    def files_of(self, table: str, model: str) -> list[Path]:
        """All that the training of a stored model writes."""
        return [self.model(model), self.predictions(table, model), self.record(table, model)]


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
