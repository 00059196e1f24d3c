"""What a study's tab leads with, and the words of the summary."""

import pytest
import yaml

from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.pipeline.reports.published_size import describe_published_size
from previsio.pipeline.reports.reproduction import compare_with_published
from previsio.pipeline.reports.verdicts import STUDY_NOTES, what_reproduces
from previsio.runtime.settings import resolve_budget
from tests.pipeline.reports.test_reproduction import compare, write

LSTM = {"study": "temperature", "header": "model,strategy,rmse,published_rmse,training\n"}
VARIANT = "{seed: 42, x: 1, variant: {label: shuffled, changes: {x: 1}}}"


def lead(parent, study, budget="quick"):
    return describe_published_size(study, compare(parent), parent / "paper", {}, budget)


def test_a_tab_leads_with_the_verdicts_and_then_says_how_quick_differs(tmp_path):
    rows = "Exp6,batch,{},0.77,\nExp6,reinjection,{},1.52,\n".format
    write(tmp_path, "metrics", rows(0.76, 1.5), **LSTM)
    write(tmp_path, "paper", rows(0.9, 2.29), **LSTM)
    write(tmp_path, "paper/variants/x", rows(0.79, 1.6), VARIANT, **LSTM)
    text = lead(tmp_path, "temperature")
    parts = [
        "**2 worse.**",
        "| Model | Verdict | Published | Ours, full size | Seeds | Ours, `quick` |",
        "| Exp6 | worse than published | 1.520 | 2.290 | 1 | 1.500 |",
        "| Exp6 | worse than published | 0.770 | 0.900 | 1 | 0.760 |",
        "*reproduces* if",
        "How `quick` differs",
        "shuffles",
    ]
    positions = [text.index(part) for part in parts]
    assert positions == sorted(positions)
    assert "Exp6, shuffled" not in text
    assert "quick" not in lead(tmp_path, "temperature", "paper")


def test_variants_stand_in_while_a_test_has_no_other_score(tmp_path):
    write(tmp_path, "metrics", "Exp6,reinjection,1.5,1.52,\n", **LSTM)
    write(tmp_path, "paper", "other,batch,1,1,\n", **LSTM)
    write(tmp_path, "paper/variants/x", "Exp6,reinjection,1.6,1.52,\n", VARIANT, **LSTM)
    text = lead(tmp_path, "temperature")
    assert "| Exp6 | not run |" in text
    assert "| Exp6, shuffled | worse than published | 1.520 | 1.600 |" in text


def test_barcelonas_coverage_is_given_at_the_published_size(tmp_path):
    header = "model,coverage_95,width_95,calibrated_coverage_95,calibrated_width_95\n"
    write(tmp_path, "metrics", "a,3,1,\n")
    for place, params, row in [
        ("paper", "{seed: 42}", "a,54,9000,95,20000"),
        ("paper/seeds/1", "{seed: 1}", "a,11,1,1,1"),
        ("paper/variants/x", VARIANT, "a,60,1,95,2"),
    ]:
        write(tmp_path, place, "a,1,1,\n", params)
        (tmp_path / place / "barcelona/uncertainty.csv").write_text(header + row)
    rows = "| a | 54.0 | 9,000 | 95.0 | 20,000 |\n| a, shuffled | 60.0 | 1 | 95.0 | 2 |"
    assert rows in lead(tmp_path, "barcelona")


@pytest.mark.parametrize("study", STUDY_NOTES)
def test_each_study_has_verdicts_to_lead_with_or_says_that_it_has_none(project, tmp_path, study):
    stored = project / PAPER_RESULTS
    comparison = compare_with_published([Layout(study, project)], stored, {})
    assert "| Verdict |" in describe_published_size(study, comparison, stored, {}, "quick")
    assert "no stored results" in lead(tmp_path, study)


def test_what_is_said_of_quick_agrees_with_the_parameters(project):
    params = yaml.safe_load((project / "params.yaml").read_text())
    quick, paper = (
        {study: resolve_budget(params[study], budget, "") for study in STUDY_NOTES}
        for budget in ("quick", "paper")
    )
    assert quick["annual"] == paper["annual"]
    for key in ("markov", "arima", "arima_common"):
        assert quick["temperature"][key] == paper["temperature"][key]
    for keys, is_quick in ((quick, True), (paper, False)):
        assert keys["temperature"]["lstm_common"]["training"]["shuffle"] is is_quick
        assert keys["activity"]["network_common"]["scale"] is is_quick


def test_the_summary_defines_its_verdict_and_names_the_data_once():
    text = what_reproduces(["activity"], {})
    assert "*reproduces* if it lies within" in text
    assert text.endswith("Our data: other people than the thesis's.")
