"""The rules of docs/development.md that a program can check."""

import ast
import re
import shutil

import pytest
import yaml
from hydra.utils import get_method


@pytest.fixture(scope="module")
def imports(project):
    """Return the modules that each file of the library imports."""
    modules_by_file = {}
    for path in (project / "src/previsio").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            name.name for node in nodes if isinstance(node, ast.Import) for name in node.names
        ]
        modules_by_file[path.relative_to(project / "src/previsio").as_posix()] = names
    return modules_by_file


def test_the_library_keeps_to_its_tools(imports):
    def users(tool):
        return [file for file, names in imports.items() if tool in {n.split(".")[0] for n in names}]

    assert {file.rpartition("/")[0] for file in users("mlflow")} == {"pipeline/tracking"}
    assert {file.split("/")[0] for file in users("distributed") + users("loky")} == {"runtime"}
    assert users("hydra") == users("omegaconf") == users("pickle") == []


def test_every_configured_step_exists(project, run):
    config = yaml.safe_load(run(project, "python", "stages/check_params.py", "--cfg", "job"))
    assert sorted(config["studies"]) == sorted(p.stem for p in project.glob("conf/studies/*"))
    for study in [*config["studies"].values(), config["own_study"]]:
        for step in study["steps"].values():
            for target in [step] if isinstance(step, str) else step.values():
                assert callable(get_method(target))


def test_the_documented_way_to_add_a_model_works(project, tmp_path, run):
    page = (project / "docs/development.md").read_text()
    model, entry = re.findall(r"```python\n(.*?)```", page, re.S)
    library = shutil.copytree(project / "src/previsio", tmp_path / "src/previsio")
    (library / "models/statistical/recent_median.py").write_text(model)
    registry = library / "models/core/registry.py"
    registry.write_text(registry.read_text().replace("FAMILIES = {\n", entry.partition("    #")[0]))
    checks = [
        "pytest",
        "-p",
        "no:cacheprovider",
        "tests/models/test_models.py",
        "-k",
        "recent_median",
    ]
    assert "9 passed" in run(project, *checks, PYTHONPATH=str(library.parent))
