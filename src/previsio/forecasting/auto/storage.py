"""What the code inside an MLflow model of release 0.1 calls. Now `Auto.load`."""

from pathlib import Path

from previsio.models.auto.feature_spec import FeatureSpec
from previsio.models.auto.model import Auto


class _AutoWithOldNames(Auto):
    @property
    def recipe(self) -> FeatureSpec:
        return self.spec


def load_auto(folder: Path) -> Auto:
    return _AutoWithOldNames.load(folder)
