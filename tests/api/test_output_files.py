import os

import pandas as pd
import pytest

import previsio

TABLE = pd.DataFrame({"date": pd.date_range("2024", periods=60), "y": 1.0})


class Unused(previsio.Forecaster):
    def fit(self, history, horizon):
        raise AssertionError("The output should have been refused first.")

    def predict(self, history, future):
        raise AssertionError("The output should have been refused first.")


@pytest.mark.parametrize(
    ("option", "name"), [("out", "f.csv"), ("report", "r.html"), ("save", "m"), ("journal", "j")]
)
def test_an_output_that_cannot_be_written_is_refused_before_the_fit(tmp_path, option, name):
    (tmp_path / "file").touch()
    with pytest.raises(previsio.PrevisioError, match=f"file/{name}.* cannot be written"):
        previsio.forecast(TABLE, 7, model=Unused(), **{option: tmp_path / "file" / name})


def test_an_output_keeps_its_mode_and_its_link(tmp_path):
    (kept := tmp_path / "kept.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(kept.name)
    previsio.forecast(TABLE, 7, model="last_value", out=link)
    assert link.is_symlink()
    assert len(pd.read_csv(kept)) == 7
    assert kept.stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["kept.csv", "link.csv"]
