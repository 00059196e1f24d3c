"""The study's tables and figures as one Markdown page."""

import pandas as pd

from previsio.files import read_csv, write_text
from previsio.markdown import markdown_table
from previsio.provenance import GENERATED_NOTICE
from previsio.studies.barcelona.settings import Barcelona
from previsio.study import Study

_CORRELATIONS = {
    "variable": ("Variable", ""),
    "pearson": ("Pearson", "z.3f"),
    "published_pearson": ("published", ".3f"),
    "spearman": ("Spearman", "z.3f"),
    "published_spearman": ("published", ".3f"),
    "dcor": ("Distance", ".3f"),
    "published_dcor": ("published", ".3f"),
}
_SCORES = {
    "model": ("Model", ""),
    "range_mae": ("range_mae", ".2f"),
    "published_range_mae": ("published", ".2f"),
    "mape": ("True MAPE", ".2f"),
    "r2": ("R²", ".4f"),
    "published_r2": ("published", "g"),
    "training": ("Training", ""),
}
_UNCERTAINTY = {
    "model": ("Model", ""),
    "kind": ("Kind", ""),
    "coverage_95": ("95% interval covers", ".1f"),
    "width_95": ("Mean width (kWh)", ",.0f"),
}
_THESIS_TABLES = {
    "Table 3: XGBoost": ["xgboost"],
    "Table 6: the networks": ["lstm"],
    "Table 7: networks, ensembles and forest": ["forest", "ensemble", "lstm", "dropout"],
}
_FIGURES = {
    "exploration/map": "Use by postal code",
    "exploration/histogram": "Distribution of use",
    "exploration/use_by_period": "Use by year, month, day and slot",
    "exploration/correlation": "Correlation heat map",
    "networks/validation_loss": "Validation loss of the networks",
    "uncertainty/spread": "Prediction against uncertainty",
    "uncertainty/intervals": "Predictions and 95% intervals",
    "uncertainty/errors": "Errors of MC dropout and the forest",
}


def report(study: Study[Barcelona]) -> None:
    layout = study.layout
    scores = read_csv(layout.table("paper"))
    use = read_csv(layout.table("summary")).set_index("variable").to_dict("index")["y"]
    sections = [
        "# Barcelona: electricity demand by postal code",
        *([f"**{GENERATED_NOTICE}**"] if study.generated else []),
        f"Built from {use['count']:,} rows at `budget: {study.general.budget}`. Each column headed "
        f'"published" quotes {study.published["citation"]}, and follows our own figure.',
        "## Table 2: correlation with use",
        markdown_table(read_csv(layout.table("correlations")), _CORRELATIONS),
        "Our distance correlation is Székely's, on all rows. The thesis used another formula.",
        "## Two kinds of percentage error",
        _explain_range_mae(scores, use["mean"], use["max"] - use["min"]),
    ]
    for title, families in _THESIS_TABLES.items():
        sections += [
            f"## {title}",
            markdown_table(scores[scores["family"].isin(families)], _SCORES),
        ]
    sections += [
        "## Do the intervals cover?",
        "The thesis did not check. A 95% interval should hold 95% of the test rows.",
        markdown_table(read_csv(layout.table("uncertainty")), _UNCERTAINTY),
        "## Figures",
        "Figures are not in git: `dvc repro` draws them.",
        *(
            f"![{caption}](figures/{name}.png)"
            for name, caption in _FIGURES.items()
            if layout.figure(*name.split("/")).exists()
        ),
    ]
    write_text("\n\n".join(sections) + "\n", layout.metrics / "report.md")


def _explain_range_mae(scores: pd.DataFrame, mean: float, spread: float) -> str:
    best = scores.nsmallest(1, "range_mae").iloc[0]
    return (
        'What the thesis calls "MAPE" is `range_mae` here: 100 x MAE / (largest - smallest test '
        "value). True MAPE divides each error by its own observed value. The values span "
        f"{spread:,.0f} kWh and their mean is {mean:,.0f} kWh, so the two scales differ: "
        f"`{best['model']}` scores {best['range_mae']:.2f} as `range_mae` and {best['mape']:.2f} "
        "as true MAPE. Both come from a shuffled split, which puts a test row's neighbours in "
        "training, so neither measures a forecast."
    )
