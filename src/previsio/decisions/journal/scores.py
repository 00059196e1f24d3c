"""How each issued forecast did, as far as its outcomes have come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.outcomes import Outcomes
from previsio.evaluation import scores
from previsio.series.intervals import LEVELS, bound_columns

_FIGURES = ["wape", "mae", "baseline_wape", "baseline_mae", "bias", "coverage_80", "coverage_95"]
#: What users are given of them.
SHOWN = ["origin", "model", "rows", "issued_rows", "baseline", *_FIGURES]


def rescored(folder: JournalFolder, outcomes: Outcomes) -> tuple[pd.DataFrame, int]:
    """A row for each forecast, and how many had been scored in full before and have changed.

    It reads only the forecasts whose outcomes have changed, so an old journal is no slower.
    """
    stored, names, revised = folder.scores(), folder.names(), 0
    rows: dict[str, Any] = {}
    earlier = {} if stored is None else {row["name"]: row for row in stored.to_dict("records")}
    if stored is not None:
        # A table that starts later than a forecast has dropped its outcomes, not revised them.
        is_past = outcomes.as_its_own(stored["origin"]) < outcomes.times[0]
        now = outcomes.checksums(stored["origin"], stored["last"])
        stands = is_past & (stored["rows"] > 0) | np.isclose(now, stored["checksum"], 1e-12, 0)
        rows = {name: earlier[name] for name in stored["name"][stands]}
        changed = stored[~stands & (stored["rows"] == stored["issued_rows"])]
    for name in set(names) - rows.keys():
        rows[name] = _scored(folder.forecast(name), outcomes) | {"name": name}
        # A series that has left the table takes no score with it.
        if name in earlier and rows[name]["rows"] < earlier[name]["rows"]:
            rows[name] = earlier[name] | {"checksum": rows[name]["checksum"]}
    table = pd.DataFrame(
        [rows[name] for name in names], columns=[*SHOWN, "name", "last", "checksum"]
    )
    if stored is not None:
        both = changed.merge(table, on="name")
        revised = int((~np.isclose(both["mae_x"], both["mae_y"])).sum())
    if len(table) and (stored is None or not table["checksum"].equals(stored["checksum"])):
        folder.keep_scores(table)
    return table, revised


def with_outcomes(issued: pd.DataFrame, outcomes: Outcomes) -> pd.DataFrame:
    """The rows of the series whose outcomes have come, with those as `y`."""
    rows = issued[~issued["is_sum"]]
    return rows.assign(y=outcomes.of(rows)).dropna(subset="y")


def in_words(latest: Mapping[Any, Any], origin: str) -> str:
    """Of one row of the scores."""

    def off(prefix: str) -> str:
        wape = latest[f"{prefix}wape"]
        return f"{wape:.1f}% off" if np.isfinite(wape) else f"{latest[f'{prefix}mae']:.3g} off"

    part = f" So far, {latest['rows']:,} of its {latest['issued_rows']:,} values have come."
    return (
        f"The last forecast, from {origin} on, was {off('')}, and {latest['coverage_95']:.0f}% of "
        f"values fell in its 95% interval. The baseline, {latest['baseline']}, was "
        f"{off('baseline_')}.{part * (latest['rows'] < latest['issued_rows'])}"
    )


def _scored(issued: pd.DataFrame, outcomes: Outcomes) -> dict[str, Any]:
    rows, (first, last) = (
        with_outcomes(issued, outcomes),
        (issued["origin"][:1], issued["ds"].nlargest(1)),
    )
    found = {
        "origin": outcomes.as_its_own(first)[0],
        "last": outcomes.as_its_own(last)[0],
        "checksum": outcomes.checksums(first, last).item(),
        **issued[["model", "baseline"]].iloc[0],
        "rows": len(rows),
        "issued_rows": int((~issued["is_sum"]).sum()),
    }
    found |= dict.fromkeys(_FIGURES, np.nan)
    if rows.empty:
        return found
    y = rows["y"].to_numpy()
    for prefix in ("", "baseline_"):
        forecast = rows[f"{prefix}forecast"].to_numpy()
        found[f"{prefix}mae"] = scores.mae(y, forecast)
        found[f"{prefix}wape"] = scores.wape(y, forecast) if y.any() else np.nan
    found["bias"] = 100 * (rows["forecast"] - y).sum() / np.abs(y).sum() if y.any() else np.nan
    for level in LEVELS:
        low, high = (rows[name].to_numpy() for name in bound_columns(level))
        found[f"coverage_{level:g}"] = scores.coverage(y, low, high)
    return found
