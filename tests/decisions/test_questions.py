"""Peaks, limits and scenarios, on generated data whose distribution is known."""

import re
import shlex
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import previsio
from previsio.cli.main import main
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from tests.support.browser import PHONE, opened
from tests.support.open_meteo import OpenMeteo

DAYS = pd.date_range(end="2024-06-16", periods=514)


def noise():
    """Two series of independent normal values, with a limit for each."""
    values = np.random.default_rng(0).normal([100, 200], [10, 20], (500, 2))
    wide = pd.DataFrame(values, pd.Index(DAYS[:500], name="ds"), ["a", "b"]).reset_index()
    table = wide.melt("ds", var_name="unique_id", value_name="y")
    return table.assign(limit=table["unique_id"].map({"a": 115, "b": 400}))


def test_the_peak_and_the_chance_of_passing_are_those_of_the_true_distribution():
    result = previsio.forecast(noise(), 14, model="additive", above="limit", totals=True)
    a, b, total = result.summary.to_dict("records")
    assert a["peak"] == pytest.approx(norm.ppf(0.5 ** (1 / 14), 100, 10), abs=3)
    assert a["peak_hi_80"] == pytest.approx(norm.ppf(0.9 ** (1 / 14), 100, 10), abs=10)
    assert a["total_hi_95"] - a["total"] == pytest.approx(1.96 * 10 * 14**0.5, rel=0.35)
    assert a["p_above"] == pytest.approx(100 - 100 * norm.cdf(1.5) ** 14, abs=15)
    assert (b["p_above"], np.isnan(total["p_above"])) == (0, True)
    assert total["total"] == pytest.approx(a["total"] + b["total"])
    by_step = result.forecast.query("unique_id == 'a'")["p_above"]
    assert by_step.mean() == pytest.approx(100 * norm.sf(1.5), abs=3)
    assert by_step.max() <= a["p_above"]
    assert "a: The chance of passing its limit of 115 " in " ".join(result.answers)


def test_a_row_for_each_week_adds_up_to_the_forecast(tmp_path):
    result = previsio.forecast(noise(), 10, model="ets", by="week", summary=tmp_path / "a.csv")
    rows = pd.read_csv(tmp_path / "a.csv", parse_dates=["ds", "peak_time"]).query(
        "unique_id == 'b'"
    )
    own = result.forecast.query("unique_id == 'b'")["forecast"]
    assert (rows["ds"].dt.day.tolist(), rows["steps"].tolist()) == ([3, 10], [7, 3])
    assert rows["total"].tolist() == pytest.approx([own[:7].sum(), own[7:].sum()])
    assert (rows["peak_time"] >= rows["ds"]).all()
    assert "p_above" not in result.forecast


def curve(heat):
    return 200 + 8 * np.maximum(14 - heat, 0) + 12 * np.maximum(heat - 21, 0)


@pytest.fixture(scope="module")
def shop():
    random = np.random.default_rng(0)
    heat, offer = random.uniform(0, 34, 514), random.choice(["none", "tv"], 514)
    heat[500:], offer[500:] = np.linspace(20, 30, 14), "none"
    y = curve(heat) * np.where(offer == "tv", 1.3, 1) * random.normal(1, 0.02, 514)
    y[500:] = np.nan
    columns = {"temperature": heat, "offer": offer, "day length": random.random(514)}
    return pd.DataFrame({"ds": DAYS, "y": y, **columns})


def test_scenarios_give_the_true_difference_and_say_what_to_beware_of(shop, tmp_path):
    texts = [
        "temperature+3",
        "temperature + 0",
        "offer=tv",
        "Temperature+40%; offer=tv",
        "day length*0.5",
    ]
    model, page = Auto(AutoSettings(trees=20)), tmp_path / "a.html"
    result = previsio.forecast(shop, 14, model=model, what_if=texts, above=330, report=page)
    rows, heat = result.summary.set_index("scenario"), shop["temperature"][500:]
    true = (curve(heat + 3) - curve(heat)).sum()
    assert rows["total_change"]["temperature+3"] == pytest.approx(true, rel=0.1)
    assert rows["peak_change"]["temperature+3"] == pytest.approx(36, rel=0.2)
    assert rows["total_change"]["offer=tv"] == pytest.approx(0.3 * curve(heat).sum(), rel=0.1)
    assert rows.loc["temperature + 0"].equals(rows.loc["as is"])
    assert rows["p_above"]["as is"] < 20 < 80 < rows["p_above"]["temperature+3"]
    assert result.forecast.groupby("scenario").size().eq(14).all()
    said = "\n".join(result.answers)
    assert (
        "in 'Temperature+40%; offer=tv', temperature reaches 42, and has never been above" in said
    )
    assert re.findall("hardly uses what '(.*)'", said) == ["day length*0.5"]
    assert "no proof of cause" in said
    assert "'temperature + 0' changes no value" in said
    with opened(page, PHONE) as shown:
        assert "With temperature+3, the total changes by +" in shown.inner_text("#answers")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"what_if": "__import__('os').getcwd()"}, "cannot be read"),
        ({"what_if": "temperature/0"}, "cannot be read"),
        ({"what_if": "offer=radio"}, "offer has had these words: none, tv"),
        ({"what_if": "temp+3"}, "'temp' is no column.* are: temperature, day length, offer"),
        ({"above": "contract"}, "'contract' is neither"),
        ({"by": "hour"}, "Give day, week, month, quarter or year"),
    ],
)
def test_a_question_that_cannot_be_read_is_refused_before_the_fit(shop, options, words):
    class Unfit(previsio.Forecaster):
        def predict(self, history, future):
            raise AssertionError

    with pytest.raises(previsio.PrevisioError, match=words):
        previsio.forecast(shop, 14, model=Unfit(), **options)


def test_a_long_horizon_has_room_for_the_cold_winters_of_past_years(
    loopback, monkeypatch, tmp_path
):
    """Only one year in four is cold, and none of the data's is."""
    today = pd.Timestamp.now().normalize()
    days = pd.date_range(end=today - pd.Timedelta(days=1), periods=730)

    def temperature(times):
        ago = (today - times).days.to_numpy() // 365
        return (
            12
            + 7 * np.sin(times.to_numpy().astype("M8[D]").astype(float) * 2.1)
            - 4 * np.isin(ago, [3, 7])
        )

    def weather(name, times, _):
        return temperature(times.tz_convert("Europe/Madrid").tz_localize(None).normalize()) * (
            "temp" in name
        )

    table = pd.DataFrame({"ds": days, "y": 500 - 15 * temperature(days)})
    table["y"] += np.random.default_rng(0).normal(0, 3, 730)
    with OpenMeteo(weather) as service:
        monkeypatch.setenv("PREVISIO_OPEN_METEO", service.url)
        monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path))
        result = previsio.forecast(
            table, 60, model="additive", weather="Girona", what_if="temperature+1"
        )
    plain, warmer = result.summary.to_dict("records")
    usual, cold = 60 * (500 - 15 * 12), 44 * 15 * 4
    assert (
        plain["total_lo_95"]
        < usual
        < usual + 0.8 * cold
        < plain["total_hi_95"]
        < usual + 2.5 * cold
    )
    assert warmer["total_change"] == pytest.approx(-60 * 15, rel=0.1)


def test_the_walk_through_is_what_its_commands_give(
    project, mirrored, tmp_path, monkeypatch, capsys
):
    file = mirrored("gefcom2014_e.csv").resolve()
    monkeypatch.chdir(tmp_path)
    (tmp_path / file.name).symlink_to(file)
    page, number = (project / "docs/decisions.md").read_text(), r"-?\d[\d,]*(?:\.\d+)?"
    blocks = "".join(re.findall(r"(?s)```console\n(.*?)```", page))
    for command, shown in re.findall(r"(?m)^\$ (.+)\n((?:[^$].*\n)*)", blocks):
        if command.startswith("previsio"):
            main(shlex.split(command)[1:])
            printed = capsys.readouterr().out
        else:
            printed = subprocess.run(command, shell=True, capture_output=True, text=True).stdout
        lines = {re.sub(number, "#", line): line for line in printed.splitlines()[::-1]}
        for line in (own for own in shown.splitlines() if own != "..."):
            found, expected = (
                [
                    float(word.replace(",", ""))
                    for word in re.findall(number, own.replace(",", " " if "," in command else ","))
                ]
                for own in (lines[re.sub(number, "#", line)], line)
            )
            # The last digits may depend on the processor.
            assert found == pytest.approx(expected, rel=0.03, abs=1.01), line
