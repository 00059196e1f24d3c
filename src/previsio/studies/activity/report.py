"""The study's tables and figures as one Markdown page."""

import pandas as pd

from previsio.pipeline.entries import PAPER
from previsio.pipeline.reports.leaderboard import EXPLANATION, leaderboard_sections
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.studies.activity.settings import LONGER, Activity

_ERRORS = {
    "model": ("Model", ""),
    "total_mae": ("Total MAE", ".1f"),
    "total_mae_std": ("± over folds", ".1f"),
    "published_total_mae": ("published, other people", ".1f"),
    "point_mae": ("Point MAE", ".2f"),
    "published_point_mae": ("published, other people", ".2f"),
    "worst_window": ("Worst window", ",.0f"),
    "long_slope": ("Long-view slope", ".2f"),
    "training": ("Training", ""),
}


def report(study: Study[Activity]) -> None:
    layout, settings = study.layout, study.settings
    paper, people = read_csv(layout.table("paper")), read_csv(layout.table("people"))
    cohort = settings.cohort
    sections = [
        "**This is not a reproduction.** The thesis's data, from the POSTCOVID-AI project, is "
        "available on request. Its errors were measured on that data, and are only context here.",
        f"These figures come from {'generated data' if study.generated else settings.data_name}: "
        f"{len(people)} people over {cohort.folds * cohort.days_per_fold} days. On "
        f"{people['still_days'].sum()} person-days the reading never passes one MET, so the device "
        "was probably not worn. Errors are in MET-minutes, summed over the people.",
        "## Trained on past days only",
        f"{EXPLANATION} Bias is the summed error as a percentage: below zero is too low. A name "
        "that ends in `_mse` is that network with a squared loss. At `budget: quick`, the networks "
        "are trained as briefly as in the thesis's folds below. Here they keep their best epoch.",
        *leaderboard_sections(
            read_csv(layout.table("backtest")),
            {"total_mae": ("Total MAE", ".1f"), "bias": ("Bias", "z.1f")},
        ),
        *_longer_sections(read_csv(layout.table(LONGER))),
        f"## The thesis's {cohort.folds} folds",
        "All folds but the last train on days after their test. The thesis has only the three "
        "networks, and scores the weights of their last epoch. [folds.csv](folds.csv) has "
        "every score of every fold.",
    ]
    for horizon, part in paper.groupby("horizon", sort=False):
        sections += [f"**Horizon in {horizon}**", markdown_table(part, _ERRORS)]
    figures = {"forecasters/auto": "auto's latest forecasts", "folds/total_mae": "MAE by fold"}
    figures["exploration/population"] = "Figures 6.2 and 6.3: the population's METs over time"
    figures["folds/window"] = "Which minutes of the window a forecast leans on"
    figures |= {
        f"models/{name}": f"{name} on the last fold" for name in study.models(PAPER, "network")
    }
    write_report(study, "Activity: a population's next two hours", sections, figures)


def _longer_sections(table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    wide = table.pivot(index="model", columns="hours", values="wape").rename(columns=str)
    columns = {"model": ("Model", "")} | {
        hours: (f"{hours} hours", ".2f") for hours in wide.columns
    }
    return [
        "## Beyond two hours",
        "The error of the total over the next hours, as a percentage of it (WAPE). The origins are "
        "three hours apart, and the models are fitted half as often.",
        markdown_table(wide.sort_values(wide.columns[-1]).reset_index(), columns),
    ]
