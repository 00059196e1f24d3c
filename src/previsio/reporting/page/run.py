"""The view of a forecast, from the tables and the texts that its run has collected."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from previsio.reporting.page.estate import Estate
from previsio.reporting.page.explorer import Asked, Explorer
from previsio.series.overview import Overview


def build_run_explorer(
    name: str, title: str, tables: Mapping[str, pd.DataFrame], texts: Mapping[str, Any]
) -> Explorer:
    """Build a forecast's interactive view for the HTML page, whose menu calls it `name`.

    `tables` has the run's tables by name. Those of its overview (history, forecast, scores) are
    needed, and those on scenarios, excess use, budgets and drivers are optional. `texts` has the
    verdict, notes, alerts and the like, as keywords of `Explorer`.
    """

    def select(kind: type) -> dict[str, pd.DataFrame]:
        return {each.name: tables[each.name] for each in fields(kind) if each.name in tables}

    return Explorer(
        name,
        title,
        Overview(**select(Overview)),
        asked=Asked(**select(Asked)) if "steps" in tables else None,
        estate=Estate(**select(Estate)),
        step_drivers=tables.get("step_drivers"),
        **texts,
    )
