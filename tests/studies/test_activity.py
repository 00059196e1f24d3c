from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from previsio.evaluation.log import ForecastLog
from previsio.models.neural.relu_lstm import ReluLstm, ReluNetwork
from previsio.models.neural.settings import ReluLstmSettings, Training
from previsio.models.statistical.daily_rule import DailyRule, DailyRuleSettings
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import to_panel
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity.backtest import sum_over_horizon
from previsio.studies.activity.data import (
    cross_validation_folds,
    read_activity,
    select_cohort,
    sum_population,
    to_minute_panel,
)
from previsio.studies.activity.generate import generate_labels, generate_mets
from previsio.studies.activity.paper import score_folds, window_totals
from previsio.studies.activity.results import identify_sample, judge_total_mae
from previsio.studies.activity.settings import Cohort

COHORT = Cohort(people=25, folds=9, days_per_fold=3, most_missing=0)
METS = {"STILL": 1.3, "ON_FOOT": 3.5, "UNKNOWN": None}


def read(tmp_path, text):
    (tmp_path / "own.csv").write_text(text)
    return read_activity(tmp_path / "own.csv", METS, 60)


def test_both_layouts_of_a_users_file(tmp_path):
    minutes = read(
        tmp_path,
        "participant,timestamp,minute,METS\n07,2021-11-15,600,1.3\n07,2021-11-15,601,1.3\n07,2021-11-15,602,3.5\n",
    )
    labels = "participant,timestamp,label\n" + "".join(
        f"07,2021-11-15 {event}\n"
        for event in ("10:00:20,STILL", "10:01:00,UNKNOWN", "10:02:05,ON_FOOT")
    )
    pd.testing.assert_frame_equal(read(tmp_path, labels), minutes)
    assert minutes["unique_id"][0] == "07"
    assert len(read(tmp_path, labels + "07,2021-11-19 10:00:00,STILL\n")) == 3 + 60 + 1
    with pytest.raises(PrevisioError, match=r"line 4, .*'RUNNING' \(1\).*activity\.mets"):
        read(tmp_path, labels.replace("ON_FOOT", "RUNNING"))


def test_ignored_labels_and_repeated_minutes_are_counted(tmp_path, capsys):
    events = ["07,2021-11-15 10:00:20,STILL", "07,2021-11-15 10:01:00,UNKNOWN"]
    events += ["07,2021-11-15 10:03:05,ON_FOOT", "07,2021-11-19 10:00:00,STILL"]
    events += ["08,2021-11-15 10:00:00,STILL", "08,2021-11-15 10:00:30,ON_FOOT"]
    read(tmp_path, "\n".join(["participant,timestamp,label", *events]))
    # 10:01 and 10:02 repeat a label, and so does the hour after 10:03.
    assert "ignores 1 of the 6 labels. 62 of the 66 minutes repeat" in capsys.readouterr().out


@pytest.mark.parametrize(
    "written",
    [
        lambda times: times.astype(str),
        lambda times: times.astype(str).str.replace(" ", "T") + "+01:00",
        lambda times: times.astype("int64"),
    ],
)
def test_a_file_like_mobilewells_needs_no_key_but_its_path(project, tmp_path, written):
    keys = yaml.safe_load((project / "params.yaml").read_text())["activity"]
    labels, path = generate_labels(people=2, days=30, labels_per_day=40, seed=0), tmp_path / "a.csv"
    labels.assign(timestamp=written(labels["timestamp"])).to_csv(path, index=False)
    minutes = read_activity(path, keys["mets"], keys["longest_hold"])
    cohort = select_cohort(minutes, Cohort(**keys["cohort"]))
    assert (cohort.shape, str(cohort.index[0])) == ((27 * 1440, 2), "2021-11-16 00:00:00")

    known = labels.query("participant == 'generated_001' and label != 'UNKNOWN'")
    assert known["timestamp"].diff().max() > pd.Timedelta(hours=21)
    latest_label = known.set_index("timestamp")["label"].asof(cohort.index)
    has_no_label = ~cohort.index.isin(known["timestamp"].dt.floor("min"))
    expected = latest_label.map(keys["mets"])[has_no_label]
    assert cohort["generated_001"][has_no_label].tolist() == expected.tolist()


def test_a_mistyped_path_is_named_before_any_study_runs(project, run):
    command = ["python", "stages/check.py", "study=activity", "activity.file=data/mistyped.csv"]
    assert "activity.file: there is no data/mistyped.csv" in run(project, *command, check=False)


def test_a_time_that_only_looks_like_one_is_named(tmp_path):
    rows = "7,2021-11-15 10:00:20.000001,STILL\n7,2021-11-31 10:00:20.000001,STILL\n"
    with pytest.raises(PrevisioError, match=r"line 3, .*is not a time"):
        read(tmp_path, "participant,timestamp,label\n" + rows)


def test_the_folds_start_on_the_first_day_unless_nobody_has_it():
    times = pd.date_range("2021-11-15", periods=8 * 1440, freq="min")
    rows = pd.DataFrame({"unique_id": "a", "ds": times, "y": 1.0})
    for first_day, start in {"2021-11-16": 16, "2021-11-19": 15, "2016-04-12": 15}.items():
        cohort = Cohort(people=1, folds=3, days_per_fold=2, most_missing=0, first_day=first_day)
        assert select_cohort(rows, cohort).index[0].day == start


@pytest.mark.parametrize(
    ("first_day", "means", "verdict"),
    [
        ("2021-11-16", [4030, 4960], "reproduces"),
        ("2021-11-16", [4000, 5060], "reproduces, on another sample"),
        ("2021-11-16", [4000], "other data"),
        ("2021-11-16", [1000, 1250], "other data"),
        ("2016-04-12", [4000, 5000], "other data"),
    ],
)
def test_a_plain_verdict_needs_every_folds_mean_to_be_the_thesiss(first_day, means, verdict):
    published = {"first_day": "2021-11-16", "fold_means": [4000, 5000]}
    sample = identify_sample(pd.Timestamp(first_day), means, published)
    assert judge_total_mae(211, 200, sample) == verdict
    assert judge_total_mae(213, 200, sample) == verdict.replace(
        "reproduces", "worse than published"
    )


def test_no_window_crosses_a_fold():
    for number, fold in enumerate(cross_validation_folds(COHORT)):
        assert (len(fold.test), len(fold.train)) == (2761, 7 * 2761)
        owners = [
            {*(part - 1440) // 4320, *(part + 119) // 4320}
            for part in (fold.test, fold.validation, fold.train)
        ]
        assert owners == [{number}, {(number - 1) % 9}, set(range(9)) - {number, (number - 1) % 9}]


def predict_rule(method, total, fold):
    panel = to_minute_panel(
        pd.date_range("2016-04-12", periods=len(total), freq="min"), total[:, None]
    )
    model = DailyRule(DailyRuleSettings(method=method))
    model.fit_origins(panel, fold.train, fold.validation, 120)
    return model.predict_origins(panel, fold.test, 120)[..., 0]


def test_the_real_baselines(mirrored):
    total = (
        select_cohort(read_activity(Path(mirrored("fitbit_minute_mets.zip")), {}, 60), COHORT)
        .sum(axis=1)
        .to_numpy()
    )
    for method, expected in {
        "last_two_hours": 550.3,
        "yesterday": 383.2,
        "profile": 294.7,
        "profile_ridge": 264.1,
    }.items():
        errors = [
            predict_rule(method, total, fold).sum(axis=1)
            - [total[o : o + 120].sum() for o in fold.test]
            for fold in cross_validation_folds(COHORT)
        ]
        assert np.abs(errors).mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("method", ["profile", "profile_ridge", "profile_robust"])
def test_a_rule_learns_nothing_from_its_test_fold(method):
    total, fold = (
        generate_mets(3, 27, 0).sum(axis=1, dtype=float),
        cross_validation_folds(COHORT)[4],
    )
    changed = total.copy()
    changed[fold.test[0] : fold.test[-1] + 120] += 50
    before, after = (predict_rule(method, y, fold)[0] for y in (total, changed))
    np.testing.assert_allclose(before, after)


def test_the_cell_is_an_lstms_but_for_relu(monkeypatch):
    ours, reference = ReluNetwork(5, 4, 2), torch.nn.LSTM(5, 4, batch_first=True)
    batch = torch.randn(3, 6, 5)
    weights = [ours.gates.weight, ours.recurrent.weight, ours.gates.bias, torch.zeros(16)]
    reference.load_state_dict(dict(zip(reference.state_dict(), weights, strict=True)))
    monkeypatch.setattr(torch.Tensor, "relu", torch.Tensor.tanh)
    torch.testing.assert_close(ours(batch), ours.dense(reference(batch)[0]))


@pytest.mark.parametrize("framework", ["aggregate", "individual", "matrix"])
@pytest.mark.parametrize("span", [1, 4])
def test_each_framework_learns_the_populations_sum(framework, span):
    mets = (3 + np.sin(np.arange(600)[:, None] / 5 + [0, 0.5, 1])).astype(np.float32)
    training = Training(
        epochs=3, batches=25, batch_size=16, learning_rate=0.02, schedule="one_cycle", loss="mae"
    )
    times = pd.date_range("2016", periods=600, freq="48min")  # A day is 30 steps.
    people = Panel(list("abc"), times, Frequency(times.freq), mets)
    panel = sum_population(people) if framework == "aggregate" else people
    settings = ReluLstmSettings(framework=framework, units=16, scale=True, training=training)
    model = ReluLstm(settings, span=span)
    model.fit_origins(panel, np.arange(30, 450), np.arange(460, 500), 8)
    origins = np.arange(520, 590)
    truth = mets.sum(axis=1)[origins[:, None] + np.arange(8)].reshape(70, -1, span).sum(axis=2)
    points = model.predict_origins(panel, origins, 8).reshape(70, 8 // span, -1).sum(axis=2)
    assert np.abs(points - truth).mean() < 0.3 * span


def test_scores_and_the_long_view():
    origins = pd.date_range("2016", periods=361, freq="min").repeat(2)
    y = np.arange(722.0)
    row = score_folds(
        window_totals(pd.DataFrame({"fold": 1, "origin": origins, "y": y, "forecast": 2 * y + 1}))
    ).iloc[0]
    assert row[["best_window", "worst_window", "point_mae"]].tolist() == [3, 1443, 361.5]
    assert row[["long_true_total", "long_slope", "long_intercept"]].tolist() == pytest.approx(
        [2884, 2, 2]
    )


def test_a_total_is_known_only_after_its_last_step():
    panel = to_panel(
        pd.DataFrame({"unique_id": "a", "ds": pd.date_range("2016", periods=9), "y": range(9)})
    )
    total = sum_over_horizon(ForecastLog(panel, panel.times[[4]], 0, np.ones((1, 3, 1)), [{}]))
    assert (total.forecasts.item(), total.actuals.item(), total.delay) == (3, 4 + 5 + 6, 2)
