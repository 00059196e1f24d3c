"""The pipeline's first stages with each `source`."""

import json
import re
import shutil

import pandas as pd
import pytest
import yaml

from previsio.runtime.files import hash_sha256
from previsio.studies.barcelona.data import split_joined_table
from previsio.studies.barcelona.generate import generate, generate_table
from previsio.studies.barcelona.settings import SHAPES_FILE
from previsio.workspaces.demo import create_demo_workspace
from tests.support.publishers import Publishers
from tests.support.workspaces import demo_workspace, read_table


def test_without_real_data_the_first_stage_says_how_to_supply_it(project, tmp_path, run):
    create_demo_workspace(project, tmp_path, {})
    output = run(tmp_path, "dvc", "repro", check=False, PREVISIO_MIRROR=str(tmp_path / "empty"))
    assert "set PREVISIO_MIRROR" in output
    assert re.findall(r"Running stage '(?:.*:)?(\w+)", output) == [
        "library",
        "check_params",
        "fetch",
    ]
    written = {path.parent.name for path in tmp_path.glob("data/**/*") if path.is_file()}
    assert written <= {"library", "cache"}


def test_generated_data_is_refused_outside_the_demo(project, tmp_path, run):
    create_demo_workspace(project, tmp_path, {"source": "generated"})
    (tmp_path / "GENERATED.txt").unlink()
    output = run(tmp_path, "python", "stages/fetch.py", "study=barcelona", check=False)
    assert "would replace the real results" in output


def test_live_data_reaches_the_forecast_and_survives_a_bad_refresh(
    project, tmp_path, run, loopback
):
    table = split_joined_table(generate_table(0))["consumption"]
    table = table[(table["unique_id"] != "08002") | (table["ds"] < "2024-03-15")]
    (tmp_path / "mirror").mkdir()
    generate(tmp_path / "mirror", 0)
    with Publishers(table) as publishers:
        live = {"source": "live", "services": publishers.services.model_dump()}
        live["barcelona"] = {"live": {"start": "2023-01-01", "end": "2024-12-31"}}
        live["barcelona"]["live"]["holidays"] = {"add": ["2024-05-03"], "remove": ["2024-05-01"]}
        live["barcelona"]["forecasters"] = {"thesis_models": []}
        live["temperature"] = {"live": {"start": "2023-12-01", "end": "2024-01-31"}}
        demo_workspace(project, folder := tmp_path / "workspace", live)
        shapes = tmp_path / "mirror" / SHAPES_FILE
        pinned = {
            "name": SHAPES_FILE,
            "url": publishers.url,
            "bytes": 1,
            "sha256": hash_sha256(shapes),
        }
        sources = {"files": [pinned | {"credit": "", "also_live": True}]}
        (folder / "conf/sources/barcelona.yaml").write_text(yaml.safe_dump(sources))
        mirror = {"PREVISIO_MIRROR": str(shapes.parent), "PREVISIO_TRACK_LATER": "1"}
        pipeline = "pipelines/barcelona/dvc.yaml"
        targets = [f"{pipeline}:{name}" for name in ("forecast", "explore", "backtest")]
        publishers.faults["ine"] = [(200, b'{"status": "busy"}')]
        said = run(
            folder, "dvc", "repro", *targets, "pipelines/temperature/dvc.yaml:features", **mirror
        )
        assert "08002 has no reading after 2024-03-14" in said
        assert "Days without any reading: 1, first 2024-02-10" in said
        forecast = read_table(folder, "forecast")
        assert set(forecast.index) == {"city", *table["unique_id"]} - {"08002"}
        assert forecast[["model", "weather", "source"]].drop_duplicates().values.tolist() == [
            ["auto", "archive", "live"]
        ]
        sectors = read_table(folder, "forecast_sectors")["forecast"]
        whole = sectors.groupby(sectors.index.str.partition("/").get_level_values(0)).sum()
        assert whole.to_dict() == pytest.approx(
            forecast["forecast"].groupby(level=0).sum().to_dict()
        )
        assert sectors["city/Serveis"].sum() == pytest.approx(0.5 * whole["city"])
        inputs = pd.read_parquet(folder / "data/features/barcelona/backtest.parquet")
        assert set(inputs.query("holiday == 1 and ds > '2024-04-30'")["ds"].dt.day) == {3}
        record = (folder / "data/predictions/barcelona/backtest/auto.run.json").read_text()
        assert json.loads(record)["params"]["chosen.archived_weather"] == 100
        assert len(pd.read_parquet(folder / "data/features/temperature/hourly.parquet")) == 62 * 24

        before = hash_sha256(raw := folder / "data/raw/barcelona/consumption.parquet")
        shutil.rmtree(folder / "data/cache")
        publishers.faults["download"] = [(200, b"<html>Bot Detection")]
        refresh = ["dvc", "repro", "--force", "--single-item", f"{pipeline}:fetch"]
        assert "captcha" in run(folder, *refresh, check=False, **mirror)
        assert hash_sha256(raw) == before
