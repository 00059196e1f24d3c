"""`make docs` can fill every marked place, and the docs' links lead somewhere.

No test compares a page's figures with metrics/, whose last digits depend on the processor.
"""

import re

import pandas as pd
import pytest

from previsio.pipeline.layout import PAPER_RESULTS
from previsio.sources.cambridge_estate import MIRRORED_ARCHIVE
from scripts import fill_docs
from scripts.fill_docs import MARKED_PLACE, RENDERERS, fill_page, list_pages

#: The renderers that run commands on the real buildings. The others read metrics/.
TRANSCRIPTS = {"worked_forecast", *(f"tutorial_{step}" for step in fill_docs.TUTORIAL)}


@pytest.fixture(scope="module")
def tutorial(mirrored):
    """Run the tutorial's commands, and return each step's transcript."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREVISIO_MIRROR", str(mirrored(MIRRORED_ARCHIVE).resolve().parent))
        return {step: "\n".join(lines) for step, lines in fill_docs.run_tutorial().items()}


def read_prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text())


def list_anchors(page):
    """Return the anchors that GitHub makes from a page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", read_prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_resolves():
    broken = []
    for page in list_pages():
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", read_prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in list_anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_every_benchmark_that_the_docs_name_exists(project):
    text = " ".join(page.read_text() for page in list_pages())
    scripts = {path.stem for path in project.glob("benchmarks/*.py")}
    assert set(re.findall(r"BENCH=(\w+)", text)) <= scripts


def test_only_the_marked_places_are_filled():
    page = "It is <!-- fill:score -->1<!-- /fill -->.\n<!-- fill:table -->\nold\n<!-- /fill -->\n"
    renderers = {"score": lambda: "2.5", "table": lambda: "| a |\n| - |\n"}
    filled = fill_page(page, renderers)
    assert filled == (
        "It is <!-- fill:score -->2.5<!-- /fill -->.\n"
        "<!-- fill:table -->\n\n| a |\n| - |\n\n<!-- /fill -->\n"
    )
    assert fill_page(filled, renderers) == filled


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("<!-- fill:scores --><!-- /fill -->", "no function render_scores"),
        ("<!-- fill:score --> Prose. <!-- fill:score --><!-- /fill -->", "has no <!-- /fill -->"),
    ],
)
def test_a_faulty_mark_is_refused(page, message):
    with pytest.raises(ValueError, match=message):
        fill_page(page, {"score": lambda: "2.5"})


def test_a_table_takes_each_score_from_its_column(tmp_path, monkeypatch):
    monkeypatch.setattr(fill_docs, "PROJECT", tmp_path)
    (tmp_path / "metrics/benchmarks").mkdir(parents=True)
    (tmp_path / "metrics/benchmarks/public.csv").write_text(
        "task,mase,wql,naive_mase,last_year_mase,published_chronos_mase,published_chronos_wql,"
        "published_best_mase\n"
        "shops,1.23456,0.5,9,,2,0.25,1\n"
        "meters,3,0.1,4,,,,\n"
    )
    published = "| `shops` | **1.235** | 2.000 | 0.5000 | **0.2500** |"
    assert RENDERERS["public_scores"]().splitlines()[2:] == [published]
    assert RENDERERS["unpublished_scores"]().splitlines()[2:] == ["| `meters` | 3.000 | 4.000 |  |"]
    assert RENDERERS["public_losses"]() == "1"


def test_the_marks_and_the_renderers_match():
    places = [place for page in list_pages() for place in MARKED_PLACE.finditer(page.read_text())]
    assert {place[2] for place in places} == set(RENDERERS)


@pytest.mark.parametrize("name", sorted(set(RENDERERS) - TRANSCRIPTS))
def test_each_renderer_finds_its_figures(name):
    content = RENDERERS[name]()
    assert re.search(r"\d", content)
    assert not re.search(r"\bnan\b", content)


def test_the_readme_lists_every_page(project):
    table = (project / "README.md").read_text().partition("## Documentation")[2]
    assert [page.name for page in project.glob("docs/*.md") if f"/{page.name})" not in table] == []


@pytest.mark.usefixtures("tutorial")
def test_the_transcripts_print_the_words_that_they_show():
    def list_wordings(transcript):
        """Ignore the numbers, and the padding and the order of lines, which follow from them."""
        masked = re.sub(r"-?\d[\d,.-]*", "0", transcript.strip())
        return {" ".join(line.split()) for line in masked.splitlines()}

    places = [place for page in list_pages() for place in MARKED_PLACE.finditer(page.read_text())]
    for place in (place for place in places if place[2] in TRANSCRIPTS):
        shown = place[0].removeprefix(place[1]).removesuffix(place[3])
        assert list_wordings(shown) == list_wordings(RENDERERS[place[2]]()), "Run `make docs`."


def test_the_tutorial_finds_what_its_prose_says(tutorial):
    assert "ALERT" not in tutorial["forecast"]
    assert re.findall(r"ALERT: (\w+)", tutorial["check"]) == ["b52"]
    assert "The future of temperature is not given" in tutorial["budget"]
    assert tutorial["budget"].count("The budget is") == 5
    assert "b30: That is a saving." in tutorial["savings"]


def test_no_result_at_the_published_sizes_is_reduced(project):
    tables = list((project / PAPER_RESULTS).glob("*/*.csv"))
    assert tables
    assert [path for path in tables if "reduced" in path.read_text()] == []


def test_cpi_has_no_clear_effect_as_the_docs_say(project):
    claim = pd.read_csv(project / PAPER_RESULTS / "annual/cpi_claim.csv").iloc[0]
    assert claim["verdict"] == "no clear effect"
    assert claim["change_lo"] < -0.57 < claim["change_hi"]  # The published change.
