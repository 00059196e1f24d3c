"""The study's tables and figures as one Markdown page."""

import pandas as pd

from previsio.pipeline.entries import PAPER
from previsio.pipeline.reports.leaderboard import EXPLANATION, leaderboard_sections
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.reports.verdicts import OTHER_DATA, THESIS_SAMPLE
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.studies.activity.results import MEAN_TOLERANCE, SIMILAR_SAMPLE
from previsio.studies.activity.settings import LONGER, Activity

_ERRORS = {
    "model": ("Model", ""),
    "total_mae": ("Total MAE", ".1f"),
    "total_mae_std": ("± over folds", ".1f"),
    "published_total_mae": ("published", ".1f"),
    "verdict": ("Verdict, from one seed", ""),
    "point_mae": ("Point MAE", ".2f"),
    "published_point_mae": ("published", ".2f"),
    "worst_window": ("Worst window", ",.0f"),
    "long_slope": ("Long-view slope", ".2f"),
    "training": ("Training", ""),
}
_FULL_SIZE = "Only `budget: paper` trains as the thesis did, so only its verdicts are about it."
_SAMPLES = {
    THESIS_SAMPLE: "**This is the thesis's sample:** each fold's mean is within "
    f"{MEAN_TOLERANCE:.0%} of the published one. {_FULL_SIZE}",
    SIMILAR_SAMPLE: "**This is not quite the thesis's sample.** It starts on the same day, but "
    f"not every fold's mean is within {MEAN_TOLERANCE:.0%} of the published one. {_FULL_SIZE}",
    OTHER_DATA: "**This is not a reproduction.** The published errors were measured on other "
    "people or days, and are only context here. Their data is published as MobileWell100+: "
    "`activity.file` takes its `activity_recognition.csv`.",
}


def report(study: Study[Activity]) -> None:
    """Write the study's `report.md` from its tables."""
    layout, settings = study.layout, study.settings
    paper, people = read_csv(layout.table("paper")), read_csv(layout.table("people"))
    cohort = settings.cohort
    still_days = people["still_days"].sum()
    not_worn = (
        f"On {still_days} person-days the reading never passes one MET, so the device was "
        "probably not worn. "
    )
    sections = [
        _SAMPLES[paper["sample"].iloc[0]],
        f"These figures come from {'generated data' if study.generated else settings.data_name}: "
        f"{len(people)} people over {cohort.folds * cohort.days_per_fold} days. "
        f"{not_worn if still_days else ''}Errors are in MET-minutes, summed over the people.",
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
    sections += _fold_sections(study, read_csv(layout.table("folds")))
    figures = {"forecasters/auto": "auto's latest forecasts", "folds/total_mae": "MAE by fold"}
    figures["exploration/population"] = "Figures 6.2 and 6.3: the population's METs over time"
    figures["folds/by_minute"] = "Figures 8.11 to 8.16: the networks' forecasts, minute by minute"
    figures["folds/window"] = "Which minutes of the window a forecast leans on"
    figures |= {
        f"models/{name}": f"{name} on the last fold" for name in study.models(PAPER, "network")
    }
    write_report(study, "Activity: a population's next two hours", sections, figures)


def _fold_sections(study: Study[Activity], folds: pd.DataFrame) -> list[str]:
    """Return a caption and a Markdown table of each fold's mean target and the networks' errors.

    `folds` has a row for each `model`, `horizon` and `fold`, with `mean_total` (the mean observed
    two-hour total) and `total_mae`, in MET-minutes. The thesis's mean stands beside ours.
    """
    published = pd.Series(dict(enumerate(study.published["sample"]["fold_means"], start=1)))
    table = folds.groupby("fold")[["mean_total"]].first().assign(published=published)
    columns = {"fold": ("Fold", "d"), "mean_total": ("Mean total", ",.1f")}
    columns["published"] = ("published", ",.1f")
    networks = folds[folds["model"].isin(study.models(PAPER, "network"))]
    for (model, horizon), rows in networks.groupby(["model", "horizon"], sort=False):
        name = f"{model}, {horizon}"
        table[name], columns[name] = rows.set_index("fold")["total_mae"], (name, ",.0f")
    return [
        "**By fold**: the mean two-hour total, and each network's MAE of that total.",
        markdown_table(table.reset_index(), columns),
    ]


def _longer_sections(table: pd.DataFrame) -> list[str]:
    """Return Markdown blocks on the errors of totals over more than two hours, or [] for none.

    `table` has `model, hours, wape`: the error, in percent, of the total over that many hours.
    """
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
