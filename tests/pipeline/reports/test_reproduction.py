"""The verdicts on the published errors, from the tables that `make paper` keeps."""

import pytest
import yaml

from previsio.pipeline.layout import Layout
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.reproduction import (
    compare_with_published,
    count_verdicts,
    reproduction_table,
    write_reproduction,
)
from previsio.pipeline.reports.verdicts import BETTER, REPRODUCES, WORSE, Margin, judge_error
from previsio.reporting.page.document import to_html
from previsio.runtime.settings import General, merge_nested, resolve_budget

BARCELONA = "model,range_mae,published_range_mae,training\n"


def write(parent, place, rows, params="{seed: 42}", study="barcelona", header=BARCELONA):
    (folder := parent / place / study).mkdir(parents=True)
    (folder / ("lstm.csv" if study == "temperature" else "paper.csv")).write_text(header + rows)
    (folder / "params.yaml").write_text(params)


def compare(parent, blocks=None):
    studies = [Layout(name, parent) for name in ("barcelona", "temperature", "activity", "annual")]
    return compare_with_published(studies, parent / "paper", blocks or {})


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([1.84], REPRODUCES),
        ([1.85], WORSE),
        ([1.64], REPRODUCES),
        ([1.63], BETTER),
        ([1.2, 2.5, 2.6], REPRODUCES),
        ([1.85, 2.5], WORSE),
        ([1.2, 1.63], BETTER),
        ([], WORSE),
    ],
)
def test_the_verdict_is_two_sided_and_from_the_range_of_the_seeds(errors, verdict):
    assert judge_error(errors, 1.74, Margin(amount=0.1)) == verdict


def test_other_seeds_count_only_if_all_else_is_the_same(tmp_path):
    write(tmp_path, "metrics", "a,3,1,\nb,4,2,\nc,5,3,\nmine,1,,\n")
    write(tmp_path, "paper", "a,1.5,1,ran 9\nb,1.5,2,\n", "{seed: 42, units: 8}")
    write(tmp_path, "paper/seeds/10", "a,1.05,1,\n", "{seed: 10, units: 8}")
    write(tmp_path, "paper/seeds/2", "a,1.6,1,\nb,,2,diverged\n", "{seed: 2, units: 8}")
    write(tmp_path, "paper/seeds/3", "a,9,1,\nb,9,2,\n", "{seed: 3, units: 4}")
    comparison = compare(tmp_path)
    lines = reproduction_table(comparison, "quick").splitlines()[2:]
    assert [line.removeprefix("| Barcelona, range_mae ") for line in lines] == [
        "| a | 1.00 | 1.50 | 1.05 to 1.60 | 3 | reproduces | 3.00 | ran 9 |",
        "| b | 2.00 | 1.50 |  | 2 (1 diverged) | better than published | 4.00 |  |",
        "| c | 3.00 |  |  | 0 | not run | 5.00 |  |",
    ]
    assert count_verdicts(comparison) == {
        "barcelona": "Of 3 published errors: **1 reproduced, 1 better, 1 not yet run.** "
        "Each verdict rests on 1 to 3 seeds"
    }
    general = General(budget="quick", source="snapshot", seed=42)
    section = write_reproduction(comparison, tmp_path / "reproduction", general)
    assert 'src="data:image/png;base64,iVBOR' in to_html(section, tmp_path)


def test_an_edit_of_one_model_leaves_the_other_models_seeds(project, tmp_path):
    keys = resolve_budget(
        yaml.safe_load((project / "params.yaml").read_text())["barcelona"], "paper", ""
    )
    edited = merge_nested(keys, {"models": {"lstm": {"lstm_relu": {"units": 9}}}})
    rows = "lstm_elu,1,1,\nlstm_relu,1,1,\n"
    write(tmp_path, "metrics", rows)
    for place, seed, block in [("paper", 42, edited), ("paper/seeds/1", 1, keys)]:
        write(
            tmp_path, place, rows, yaml.dump({"budget": "paper", "seed": seed, "barcelona": block})
        )
    block = Block("previsio.studies.barcelona.settings.Barcelona", "barcelona", keys, 42)
    assert compare(tmp_path, {"barcelona": block})["seeds"].tolist() == [2, 1]


def test_a_variants_row_follows_the_usual_one_and_is_not_counted(tmp_path):
    longer = "epochs: 9, variant: {label: %s, changes: {epochs: 9}}"
    write(tmp_path, "metrics", "a,3,1,\nb,4,2,\n")
    write(tmp_path, "paper", "a,1.5,1,\nb,2.5,2,\n", "{units: 8, epochs: 2}")
    write(tmp_path, "paper/variants/x", "a,1.0,1,\n", f"{{units: 8, {longer % 'longer'}}}")
    write(tmp_path, "paper/variants/y", "b,2.0,2,\n", f"{{units: 4, {longer % 'stale'}}}")
    comparison = compare(tmp_path)
    assert comparison[["model", "variant", "verdict"]].to_numpy().tolist() == [
        ["a", "", WORSE],
        ["a", "longer", REPRODUCES],
        ["b", "", WORSE],
    ]
    assert "**2 worse.** Each verdict rests on 1 seed" in count_verdicts(comparison)["barcelona"]


def test_each_of_a_networks_published_errors_is_judged(tmp_path):
    table = {"study": "temperature", "header": "model,strategy,rmse,published_rmse,training\n"}
    for place in ("metrics", "paper"):
        write(tmp_path, place, "A,batch,0.74,0.7,\nA,iterative,8,,\nA,reinjection,9,2,\n", **table)
    verdicts = compare(tmp_path)[["median", "verdict"]].to_numpy().tolist()
    assert verdicts == [[9, WORSE], [0.74, REPRODUCES]]


@pytest.mark.parametrize(("sample", "verdict"), [("the thesis's", BETTER), ("other", "other data")])
def test_activity_is_judged_only_on_the_thesiss_sample(tmp_path, sample, verdict):
    table = {"study": "activity", "header": "model,horizon,total_mae,published_total_mae,sample\n"}
    for place in ("metrics", "paper"):
        write(tmp_path, place, f"a,hours,187,200,{sample}\n", **table)
    comparison = compare(tmp_path)
    assert comparison["verdict"].tolist() == [verdict]
    assert ("activity" in count_verdicts(comparison)) == (verdict == BETTER)
