"""The README and the docs give the figures of `metrics/`, and their links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml

from previsio.cli.main import main
from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.reproduction import (
    compare_with_published,
    count_verdicts,
    reproduction_table,
)
from previsio.pipeline.reports.summary import headline_table
from previsio.pipeline.reports.verdicts import STUDY_NOTES

NUMBER = r"\d[\d,]*(?:\.\d+)?"


@pytest.fixture(scope="module")
def recorded(project, tmp_path_factory):
    """A folder with `metrics/` as git's index has it, which is what the docs describe.

    `make run` writes over the studies' tables, and their scores depend on the processor. After a
    change of the results, `git add metrics` makes these tests compare the docs with the new ones.
    """
    if not (project / ".git").exists():
        pytest.skip("only git knows the tables from before a rebuild")
    folder = tmp_path_factory.mktemp("recorded")
    paths = subprocess.check_output(["git", "ls-files", "-z", "metrics"], cwd=project)
    command = ["git", "checkout-index", "-z", "--stdin", f"--prefix={folder}/"]
    subprocess.run(command, cwd=project, input=paths, check=True)
    return folder


def assert_same_but_for_rounding(printed, shown):
    """Another processor may move a number by one in its last digit."""
    assert re.split(NUMBER, printed) == re.split(NUMBER, shown)
    for ours, theirs in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown), strict=True):
        decimals = len(theirs.partition(".")[2])
        difference = float(ours.replace(",", "")) - float(theirs.replace(",", ""))
        assert abs(difference) <= (1.01 / 10**decimals if decimals else 0), shown


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_is_short_and_leads_with_the_three_uses(project):
    lines = (project / "README.md").read_text().splitlines()
    assert len(lines) <= 120
    start = "\n".join(lines[:45])
    uses = re.findall(r"(?m)^\*\*\d\. .*?`(.+?)`", start)
    assert uses == ["dvc repro", "mlflow ui", "params.yaml"]
    for words in ("make setup", "make run", "make test", "sweep:", "dvc metrics diff"):
        assert words in start


def test_every_relative_link_resolves(project):
    broken = []
    for page in [project / "README.md", *sorted(project.glob("docs/*.md"))]:
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_worked_forecast_is_what_the_command_gives(project, tmp_path, monkeypatch, capsys):
    page = (project / "README.md").read_text()
    example = r"(?s)```console\n\$ previsio (.+?)\n(.+?)\$ head -(\d+) (\S+)\n(.+?)```"
    command, printed, count, file, head = re.search(example, page).groups()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # Threads are slow on a busy machine.
    main(shlex.split(re.search(r"`previsio (init .+?)`", page)[1]))
    capsys.readouterr()
    main(shlex.split(command))
    assert_same_but_for_rounding(capsys.readouterr().out, printed)
    written = Path(file).read_text().splitlines()[: int(count)]
    assert written[0] == head.splitlines()[0]
    for line, shown in zip(written[1:], head.splitlines()[1:], strict=True):
        ours, theirs = line.split(","), shown.split(",")
        assert ours[:2] == theirs[:2]
        # The last digits may depend on the processor.
        assert [*map(float, ours[2:])] == pytest.approx([*map(float, theirs[2:])], rel=1e-4)


def test_the_headlines_are_the_studies_tables(project, recorded):
    names = ("barcelona", "temperature", "activity", "annual")
    studies = [Layout(name, recorded) for name in names]
    assert headline_table(studies) in (project / "README.md").read_text()


@pytest.fixture(scope="module")
def comparison(project, recorded):
    params = yaml.safe_load((project / "params.yaml").read_text())
    blocks = {
        name: Block(f"previsio.studies.{name}.settings.{name.title()}", name, params[name], 1)
        for name in STUDY_NOTES
    }
    studies = [Layout(name, recorded) for name in STUDY_NOTES]
    return compare_with_published(studies, project / PAPER_RESULTS, blocks)


def test_the_verdicts_are_those_of_the_report(project, comparison):
    page = re.sub(
        r"\[([^]]+)\]\([^)]+\)", r"\1", " ".join((project / "README.md").read_text().split())
    )
    counts = count_verdicts(comparison)
    for study, notes in STUDY_NOTES.items():
        assert f"| {notes.data} | {counts.get(study, notes.unjudged)} |" in page
        assert notes.caveats in page


def test_the_published_sizes_are_their_tables_and_none_is_reduced(project, comparison):
    assert len(comparison)
    assert reproduction_table(comparison) in (project / "docs/reproduction.md").read_text()
    for path in (project / PAPER_RESULTS).glob("*/*.csv"):
        assert "reduced" not in path.read_text(), path


def test_the_verdict_on_cpi_is_its_table(project):
    claim = pd.read_csv(project / PAPER_RESULTS / "annual/cpi_claim.csv").iloc[0]
    assert claim["verdict"] == "no clear effect"
    assert (
        "by {change:.1f} points, with a 95% interval from {change_lo:.1f} to {change_hi:.1f}, "
        "and it helps in {regions_helped} of the {regions} regions".format(**claim)
    ) in (project / "docs/annual.md").read_text()


def test_the_public_benchmark_is_its_table(project):
    table = pd.read_csv(project / "metrics/benchmarks/public.csv", index_col="task")
    page = (project / "docs/benchmark.md").read_text().replace("**", "")
    columns = ["mase", "published_chronos_mase", "wql", "published_chronos_wql"]
    rows = re.findall(r"(?m)^\| `(\w+)` \| ([\d.| ]+) \|$", page)
    assert [task for task, _ in rows] == list(table.dropna(subset=columns).index)
    for task, cells in rows:
        shown = [float(cell) for cell in cells.split("|")]
        assert shown == pytest.approx(table.loc[task, columns].tolist(), abs=6e-4)
    means = table.loc["geometric mean"]
    for text in (page, " ".join((project / "README.md").read_text().split())):
        assert f"is {means['mase_over_chronos']:.3f} of that" in text
        assert f"and {means['wql_over_chronos']:.3f} in quantile loss" in text


def test_the_pretrained_models_page_is_its_tables(project):
    page = (project / "docs/pretrained.md").read_text().replace("**", "").partition("# Measured")[2]
    rows = re.findall(r"(?m)^\| [^|]+ \| ([\d.,| ]+) \|$", page)
    shown = [float(cell.replace(",", "")) for row in rows for cell in row.split("|")]
    public, studies = (
        pd.read_csv(project / f"metrics/benchmarks/pretrained_{name}.csv")
        for name in ("public", "studies")
    )
    tests = studies.groupby(["task", "period", "horizon"], sort=False).ngroup()
    studies = studies.iloc[tests.argsort(kind="stable")]
    studies["error"] = studies["wape"].where(studies["task"] == "barcelona", studies["rmse"])
    scores = pd.concat([public[["mase", "wql"]], studies[["error", "interval_score_95"]]])
    by_row = scores.stack().dropna().to_numpy().reshape(-1, 3, 2).transpose(0, 2, 1)
    assert shown == pytest.approx(by_row.ravel().tolist(), rel=5e-3)


def test_the_peers_table_is_the_benchmark_beside_the_pipelines_auto(project, recorded):
    def read(table):
        rows = pd.read_csv(recorded / f"metrics/{table}.csv", dtype={"period": str})
        return rows.set_index(["model", "period", "horizon"])

    ours, peers = read("barcelona/backtest"), read("benchmarks/barcelona")
    page = (project / "docs/barcelona.md").read_text().partition("## Against the peers")[2]
    own = [(ours, "auto"), (peers, "mlforecast"), (peers, "mstl")]
    calibrated = [(peers, f"{name}, with previsio's intervals") for _, name in own[1:]]
    days = [("2023", "day"), ("2024", "day")]
    for label, models, column, tests, decimals in [
        ("WAPE, 2023", own, "wape", [("2023", "day"), ("2023", "week")], 2),
        ("WAPE, 2024", own, "wape", [("2024", "day"), ("2024", "week")], 2),
        ("95% interval covers", own, "coverage_95", days, 1),
        ("Its interval score", own, "interval_score_95", days, 0),
        ("That score with", calibrated, "interval_score_95", days, 0),
    ]:
        cells = re.search(rf"(?m)^\| {label}[^|]*(.+)$", page)[1]
        shown = [float(number.replace(",", "")) for number in re.findall(NUMBER, cells)]
        scores = [table.loc[(name, *test), column] for table, name in models for test in tests]
        assert shown == pytest.approx(scores, abs=0.51 / 10**decimals), label
    costs = pd.read_csv(project / "metrics/benchmarks/barcelona_costs.csv", index_col="model")
    for _, cost in costs.loc[["mlforecast", "mstl"]].iterrows():
        assert f"takes {cost['seconds']:.0f} s and {cost['peak_mb']:,.0f} MB" in page


def test_the_figures_in_its_sentences_are_the_tables(project, recorded):
    def figure(table, column, **where):
        rows = pd.read_csv(recorded / f"metrics/{table}.csv", dtype=dict.fromkeys(where, str))
        return rows.set_index(list(where))[column].to_dict()[tuple(where.values())]

    page = " ".join((project / "README.md").read_text().split())
    peer = [
        figure("benchmarks/barcelona", "wape", model="mlforecast", period=year, horizon="day")
        for year in ("2023", "2024")
    ]
    assert f"WAPE {peer[0]:.2f} in 2023 and {peer[1]:.2f} in 2024" in page
    shuffled = pd.read_csv(recorded / "metrics/barcelona/paper.csv", index_col="model")["r2"]
    forest = figure(
        "barcelona/backtest", "wape", model="random_forest", period="2023", horizon="day"
    )
    assert f"R² {shuffled['random_forest']:.2f} on shuffled rows, and WAPE {forest:.1f}" in page
    rule, auto = (
        figure("activity/backtest", "total_mae", model=name, horizon="total")
        for name in ("profile_robust", "auto")
    )
    assert "`profile_robust`, comes close to `auto`" in page
    assert auto < rule < 1.03 * auto


def test_the_times_are_their_benchmarks(project):
    def records(name):
        return pd.read_csv(project / f"metrics/benchmarks/{name}.csv").to_dict("records")

    page = " ".join((project / "docs/performance.md").read_text().split())
    (clean,), (m5,), public = records("pipeline"), records("m5_size"), records("public_speed")[-1]
    columns = ["seconds", "statsforecast_seconds", "mlforecast_seconds"]
    for figures in [
        f"{clean['seconds'] / 60:.1f} minutes, with a peak of {clean['peak_mb'] / 1000:.1f} GB",
        f"takes {m5['seconds']:.0f} s and {m5['peak_mb'] / 1000:.1f} GB",
        f"`make demo` takes {records('demo')[0]['seconds']:.0f} s",
        " | ".join(f"{public[column]:.0f}" for column in columns),
        *(f"`command` | {row['seconds']:.1f} |" for row in records("command")),
        *(f"| {row['series']} | {row['seconds']:.0f} |" for row in records("scale")),
    ]:
        assert figures in page


def test_the_networks_tables_are_their_benchmarks(project):
    def shown(page, model):
        text = (project / f"docs/{page}.md").read_text()
        cells = re.search(rf"(?m)^\| `{model}` \| ([-\d.| ]+) \|$", text)[1]
        return [float(cell) for cell in cells.split("|")]

    epochs = pd.read_csv(project / "metrics/benchmarks/epoch.csv", index_col="model")
    for model, row in epochs.iterrows():
        assert shown("performance", model) == pytest.approx(row.tolist(), rel=0.02)
    unseen = pd.read_csv(project / "metrics/benchmarks/unseen_inputs.csv", index_col=[0, 2, 1])
    for model in unseen.index.unique("model"):
        scores = [
            unseen.loc[(model, year, held), score]
            for year, score in [(2023, "wape"), (2024, "wape"), (2024, "bias")]
            for held in ("none", "year")
        ]
        assert shown("reproduction", model) == pytest.approx(scores, abs=0.051)
