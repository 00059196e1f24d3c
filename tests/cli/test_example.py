"""`previsio example`, on a generated archive of the publisher's layout."""

import hashlib
import shutil
import tarfile

import pandas as pd
import pytest

from previsio.cli import example
from previsio.cli.main import main
from previsio.sources import cambridge_estate

METER = "building_data/processed_data/UCam_Building_b0/electricity/2012.csv"
WEATHER = "aux_data/MetOffice Weather Data/processed_data/bedford/2012.csv"


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Pin three generated days of one building, whose second day has a missing hour."""
    hours = pd.date_range("2012-01-01", periods=72, freq="h", name="datetime")
    columns = {METER: [2.0] * 30 + [0.0] + [3.0] * 41, WEATHER: list(range(72))}
    pins = ["path,bytes,sha256"]
    for name, values in columns.items():
        path = tmp_path / "mirror" / name
        path.parent.mkdir(parents=True)
        pd.Series(values, hours).to_csv(path)
        pins.append(f"{name},{path.stat().st_size},{hashlib.sha256(path.read_bytes()).hexdigest()}")
    (tmp_path / "pins.csv").write_text("\n".join(pins))
    monkeypatch.setattr(example, "_PINS", tmp_path / "pins.csv")
    monkeypatch.setattr(example, "BUILDINGS", ("b0",))
    monkeypatch.setenv("PREVISIO_MIRROR", str(tmp_path / "mirror"))
    monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "mirror"


@pytest.mark.parametrize("is_packed", [False, True])
def test_hours_become_whole_days_with_their_credit(mirror, tmp_path, is_packed):
    if is_packed:
        with tarfile.open(mirror / cambridge_estate.MIRRORED_ARCHIVE, "w:xz") as archive:
            for name in (METER, WEATHER):
                archive.add(mirror / name, name)
                (mirror / name).unlink()
    main(["example", "--until", "2012-01-02"])
    assert (tmp_path / "cambridge.csv").read_text().splitlines() == [
        "building,date,kwh,temperature",
        "b0,2012-01-01,48,11.5",
        "b0,2012-01-02,,35.5",
    ]
    assert "Langtry" in (tmp_path / "cambridge.credit.txt").read_text()


def test_a_download_is_kept_for_the_next_run(mirror, tmp_path, monkeypatch, serve):
    requests = []
    address = serve((mirror / METER).read_bytes(), log=requests)
    monkeypatch.setattr(cambridge_estate, "ADDRESS", f"{address}/")
    (mirror / METER).unlink()
    for _ in range(2):
        main(["example", "--until", "2012-01-03"])
    assert requests == [f"/file/{METER}"]
    assert pd.read_csv(tmp_path / "cambridge.csv")["kwh"].iloc[-1] == 72


@pytest.mark.parametrize(
    ("until", "damage", "message"),
    [
        ("2016-01-01", lambda _: None, "--until takes a day from 2012-01-01 to 2015-12-31"),
        ("soon", lambda _: None, "not 'soon'"),
        ("2012-01-03", lambda folder: (folder / METER).write_text("x"), "fails its checksum"),
        ("2012-01-03", shutil.rmtree, "Run this again with a network"),
        (
            "2012-01-03",
            lambda folder: (folder / cambridge_estate.MIRRORED_ARCHIVE).write_text("x"),
            "is damaged",
        ),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(mirror, tmp_path, capsys, until, damage, message):
    damage(mirror)
    with pytest.raises(SystemExit) as stop:
        main(["example", "--until", until])
    assert stop.value.code == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("cambridge*"))
