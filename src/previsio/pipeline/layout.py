"""Where a study's files live."""

from dataclasses import dataclass
from pathlib import Path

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
