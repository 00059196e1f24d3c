"""The rules of docs/development.md that a program can check."""

import ast

import pytest
import yaml
from hydra import compose, initialize_config_dir
from hydra.utils import get_class, get_method


@pytest.fixture(scope="module")
def imports(project):
    """What each library file imports."""
    found = {}
    for path in (project / "src/previsio").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            name.name for node in nodes if isinstance(node, ast.Import) for name in node.names
        ]
        found[path.relative_to(project / "src/previsio").as_posix()] = names
    return found


def test_the_library_keeps_to_its_tools(imports):
    def users(tool):
        return [file for file, names in imports.items() if tool in {n.split(".")[0] for n in names}]

    assert sorted(users("mlflow")) == ["pipeline/tracking/pyfunc.py", "pipeline/tracking/store.py"]
    assert {file.split("/")[0] for file in users("distributed") + users("cloudpickle")} == {
        "runtime"
    }
    assert users("hydra") == users("omegaconf") == users("pickle") == []


def test_every_configured_step_and_model_exists(project, monkeypatch):
    monkeypatch.chdir(project)
    with initialize_config_dir(str(project / "conf"), version_base="1.3"):
        studies = compose("config").studies
    for study in studies.values():
        for step in study.steps.values():
            for target in [step] if isinstance(step, str) else step.values():
                assert callable(get_method(target))
        for model in study.models.values():
            assert hasattr(get_class(model["_target_"]), "predict")


def test_every_listed_source_file_exists(project):
    for pipeline in [project / "dvc.yaml", *project.glob("pipelines/*/dvc.yaml")]:
        for stage in yaml.safe_load(pipeline.read_text())["stages"].values():
            for path in stage.get("do", stage)["deps"]:
                assert not path.startswith(("src/", "conf/")) or (project / path).exists(), path


def test_every_stage_that_reads_a_studys_keys_follows_the_budget(project):
    for pipeline in project.glob("pipelines/*/dvc.yaml"):
        for name, stage in yaml.safe_load(pipeline.read_text())["stages"].items():
            params = stage.get("do", stage).get("params", ["budget"])
            assert "budget" in params or name == "fetch", (pipeline, name)
