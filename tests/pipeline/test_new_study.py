"""The recipe of docs/new-study.md, in a copy of the project that has no other study."""

import json
import re
import shutil

import pandas as pd
import pytest
import yaml

from previsio.pipeline.stages import check_steps
from previsio.runtime.errors import PrevisioError
from previsio.workspaces.demo import create_demo_workspace
from tests.support.workspaces import stages_run


def test_a_study_needs_no_edit_of_another_file(project, tmp_path, run):
    others = [path.stem for path in project.glob("conf/studies/*.yaml")]
    create_demo_workspace(project, tmp_path, {"source": "generated"}, others)
    for name in others:
        (tmp_path / f"conf/studies/{name}.yaml").unlink()
        shutil.rmtree(tmp_path / "pipelines" / name)
    page = (project / "docs/new-study.md").read_text()
    files = re.findall(r"(?ms)^`(\S+)`\n\n```\w+\n(.*?)^```", page)
    assert [name for name, _ in files if (tmp_path / name).exists()] == ["params.yaml"]
    for name, text in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with (tmp_path / name).open("a") as file:
            file.write(text)
    run(tmp_path, "ruff", "check", "--config", project / "pyproject.toml", "src/previsio/studies")

    def repro():
        said = run(tmp_path, "dvc", "repro", PREVISIO_TRACK_LATER="1")
        return {stage.removeprefix("population/dvc.yaml:") for stage in stages_run(said)}

    repro()
    table = pd.read_csv(tmp_path / "metrics/population/backtest.csv", index_col="model")
    assert list(table.index) == ["auto", "drift"]
    headlines = json.loads((tmp_path / "metrics/population/headlines.json").read_text())
    assert headlines["auto"] == table.loc["auto", "mape"]
    assert "Population: recent, three years" in (tmp_path / "metrics/README.md").read_text()
    assert "data:image/png" in (tmp_path / "metrics/report.html").read_text()

    results = tmp_path / "src/previsio/studies/population/results.py"
    results.write_text(results.read_text().replace("On the future", "On later years"))
    assert repro() == {"library", "evaluate_backtest", "report"}
    assert "On later years" in (tmp_path / "metrics/report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("paper.train", "paper.trian", "steps.train.paper: previsio.studies.annual.paper has no"),
        ("settings.Annual", "setings.Annual", "settings: there is no module"),
        ("evaluate:", "evalute:", "steps.evalute: unknown key. Did you mean 'evaluate'?"),
    ],
)
def test_a_slip_in_a_studys_file_is_named(project, old, new, message):
    conf = yaml.safe_load((project / "conf/studies/annual.yaml").read_text().replace(old, new))
    with pytest.raises(PrevisioError, match=re.escape(f"conf/studies/annual.yaml: {message}")):
        check_steps("annual", conf, project / "stages")


def test_the_recipe_pins_the_file_that_the_annual_study_does(project):
    conf = re.search(r"(?s)```yaml\n(.*?)```", (project / "docs/new-study.md").read_text())[1]
    (pinned,) = yaml.safe_load(conf)["source"]["files"]
    assert pinned in yaml.safe_load((project / "conf/sources/annual.yaml").read_text())["files"]
