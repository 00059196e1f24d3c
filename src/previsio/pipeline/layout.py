"""Where a study's files live, and the manifest that says where its raw data came from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import explain_read_errors, hash_sha256, read_json, write_json

#: Where `make paper` keeps each study's tables.
PAPER_RESULTS = Path("metrics/budget_paper")
#: In a study's folder there: the table of the stages' runs, with their times and memory.
STAGE_RUNS = "stage_runs.csv"
#: Under PAPER_RESULTS: a folder for each other seed than that of params.yaml, with its studies.
OTHER_SEEDS = "seeds"
#: Under PAPER_RESULTS: a folder for each variant of conf/variants.yaml.
VARIANTS = "variants"
#: The key under which a variant's stored params.yaml says what it is, and what it changes.
VARIANT = "variant"
#: The file that marks a folder whose results may come from generated data.
GENERATED_MARKER = "GENERATED.txt"
_MANIFEST = "manifest.json"
_MANIFEST_FORMAT = 1
#: The folder of each table's figures, where that is not the table's name.
_FIGURE_GROUPS = {"paper": "models", "backtest": "forecasters"}


@dataclass(frozen=True)
class Layout:
    """The paths of one study, relative to the workspace.

    Models, predictions and tables go under `results`, so that a side run can share the
    workspace's data and leave its tracked results alone.
    """

    study: str
    results: Path = Path()
    #: Where figures go, if not with the tables.
    figures: Path | None = None

    @property
    def raw(self) -> Path:
        """The folder of the files as they were fetched."""
        return Path("data/raw", self.study)

    def processed(self, table: str) -> Path:
        """Return the path of a tidy table that the `preprocess` stage writes."""
        return Path("data/processed", self.study, f"{table}.parquet")

    def features(self, table: str) -> Path:
        """Return the path of a table of model inputs that the `features` stage writes."""
        return Path("data/features", self.study, f"{table}.parquet")

    def model(self, name: str) -> Path:
        """Return the folder of a fitted model."""
        return self.results / "models" / self.study / name

    def predictions(self, table: str, model: str) -> Path:
        """Return the path of a model's predictions in one of the study's tests."""
        return self.results / "data/predictions" / self.study / table / f"{model}.parquet"

    def record(self, table: str, model: str) -> Path:
        """Return the path of a model's `RunRecord`, which lies beside its predictions."""
        return self.predictions(table, model).with_suffix(".run.json")

    def checkpoints(self, table: str, model: str) -> Path:
        """Return the folder from which a model's interrupted training resumes."""
        return self.results / "data/cache/checkpoints" / f"{self.study}.{table}.{model}"

    @property
    def metrics(self) -> Path:
        """The folder of the study's tables of results and its report."""
        return self.results / "metrics" / self.study

    def table(self, name: str) -> Path:
        """Return the path of a CSV table of results."""
        return self.metrics / f"{name}.csv"

    @property
    def figure_folder(self) -> Path:
        """The folder of all the study's figures."""
        return self.figures or self.metrics / "figures"

    def figure(self, group: str, name: str) -> Path:
        """Return the path of a figure in the subfolder `group`."""
        return self.figure_folder / group / f"{name}.png"

    def model_figure(self, table: str, model: str) -> Path:
        """Return the path of the figure of a model's run in one of the study's tests."""
        return self.figure(_FIGURE_GROUPS.get(table, table), model)

    def list_training_outputs(self, table: str, model: str) -> list[Path]:
        """Return the paths of a stored model's folder, predictions and record."""
        return [self.model(model), self.predictions(table, model), self.record(table, model)]


@dataclass(frozen=True)
class Provenance:
    """The content of a manifest: where a study's raw files came from."""

    #: Such as `snapshot`, `live` or `generated`.
    source: str
    #: For each raw file, its `sha256` and `credit`.
    files: dict[str, dict[str, str]]

    @property
    def checksum(self) -> str:
        """The sha256 of each raw file, separated by spaces."""
        return " ".join(file["sha256"] for file in self.files.values())


def write_provenance(folder: Path, source: str, credits: Mapping[Path, str]) -> None:
    """Write a manifest in `folder`, with the checksum and the credit of each file in `credits`."""
    files = {path.name: _describe_file(path, credit) for path, credit in credits.items()}
    write_json(asdict(Provenance(source, files)), folder / _MANIFEST, _MANIFEST_FORMAT)


def add_provenance(layout: Layout, path: Path, credit: str) -> None:
    """Write the raw files' manifest beside the processed data, with the file at `path` added."""
    manifest = read_json(layout.raw / _MANIFEST, _MANIFEST_FORMAT)
    manifest["files"][path.name] = _describe_file(path, credit)
    write_json(manifest, _locate_processed_manifest(layout), _MANIFEST_FORMAT)


def read_provenance(layout: Layout) -> Provenance:
    """Read a study's manifest: the one beside its processed data if there is one, or the raw one.

    Preprocessing writes one if it reads a file that was not fetched, such as a user's own.
    """
    path = _locate_processed_manifest(layout)
    if not path.exists():
        path = layout.raw / _MANIFEST
    return Provenance(**read_json(path, _MANIFEST_FORMAT))


def verify_raw(layout: Layout) -> None:
    """Raise a `PrevisioError` if a raw file no longer has the checksum that its manifest gives.

    Raw files are parsed leniently, so damage to one could otherwise pass for data.
    """
    manifest_path = layout.raw / _MANIFEST
    if not manifest_path.exists():
        return
    for name, description in read_json(manifest_path, _MANIFEST_FORMAT)["files"].items():
        with explain_read_errors(layout.raw / name) as path:
            if hash_sha256(path) != description["sha256"]:
                raise ValueError("its checksum has changed since it was fetched")


def require_generated_workspace() -> None:
    """Raise unless the current folder is a demo's, so generated results never replace real ones."""
    if not Path(GENERATED_MARKER).is_file():
        raise PrevisioError(
            "params.yaml: source: generated data would replace the real results here. "
            "Set `source: snapshot`, and run `make demo` for generated data."
        )


def _describe_file(path: Path, credit: str) -> dict[str, str]:
    """Return a file's entry in the manifest: its SHA-256, and the `credit` for its source."""
    return {"sha256": hash_sha256(path), "credit": credit}


def _locate_processed_manifest(layout: Layout) -> Path:
    """Return the path of manifest.json in the study's folder of processed data."""
    return layout.processed("").with_name(_MANIFEST)
