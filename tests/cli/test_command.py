import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import previsio
from previsio.cli.main import main
from previsio.models.neural.settings import LstmForecasterSettings

COLUMNS = ["unique_id", "ds", "forecast", "lo_80", "hi_80", "lo_95", "hi_95"]


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """Write a daily file whose sales rise by half on promotion days."""
    monkeypatch.chdir(tmp_path)
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=127)
    promo = (random.random(len(days)) < 0.3).astype(int)
    shape = np.where(days.day_of_week > 4, 60, 100) * (1 + 0.5 * promo)
    table = pd.concat(
        pd.DataFrame(
            {
                "store": name,
                "day": days,
                "sales": shape * random.normal(1, 0.03, len(days)),
                "promo": promo,
            }
        )
        for name in ("007", "=1+1")
    )
    table[table["day"] < days[-7]].to_csv("shop.csv", index=False)
    table[table["day"] >= days[-7]].drop(columns="sales").to_csv("next.csv", index=False)
    return table


def command(capsys, line):
    main(line.split())
    return capsys.readouterr().out


def test_forecast_writes_the_promised_table_and_says_what_it_did(shop, capsys, tmp_path):
    said = command(
        capsys, "forecast shop.csv --horizon 1w --future next.csv --holidays ES-CT --plot"
    )
    rows = pd.read_csv("forecast.csv", dtype={"unique_id": str}, parse_dates=["ds"])
    assert list(rows.columns) == COLUMNS
    assert rows["unique_id"].unique().tolist() == ["007", "'=1+1"]
    truth = shop.groupby("store").tail(7)
    assert rows["ds"].tolist() == truth["day"].tolist()
    np.testing.assert_allclose(rows["forecast"], truth["sales"], rtol=0.15)
    for words in (
        "series from 'store'",
        "2 series, daily",
        "Known ahead: promo",
        "% lower",
        "95% interval covered",
    ):
        assert words in said
    assert (tmp_path / "forecast.png").stat().st_size > 10_000


def test_it_says_when_the_model_loses(shop, capsys):
    assert "does NOT beat the baseline" in command(
        capsys, "forecast shop.csv --horizon 3 --model drift"
    )


def test_the_api_keeps_the_zone_and_takes_levels():
    times = pd.date_range(end="2024-10-26 23:00", periods=300, freq="h", tz="Europe/Madrid")
    result = previsio.forecast(
        pd.DataFrame({"load": times.hour + 1.0}, times),
        "1d",
        model="seasonal_naive_day",
        level=[50],
    )
    assert list(result.forecast.columns) == [*COLUMNS[:3], "lo_50", "hi_50"]
    assert result.forecast["ds"].tolist() == list(
        pd.date_range("2024-10-27", periods=24, freq="h", tz="Europe/Madrid")
    )


def test_a_saved_model_gives_the_same_forecast_and_reads_newer_data(shop):
    early = shop[shop["day"] < "2023-03-15"].drop(columns="promo")
    first = previsio.forecast(early, 7, save="model").forecast
    pd.testing.assert_frame_equal(previsio.forecast(early, 7, load="model").forecast, first)
    later = previsio.forecast(
        shop.assign(sales=shop["sales"] * 2).drop(columns="promo"), 5, load="model"
    )
    assert later.forecast["ds"].min() == shop["day"].max() + pd.Timedelta(days=1)
    assert later.forecast["forecast"].mean() > 1.5 * first["forecast"].mean()
    with pytest.raises(previsio.PrevisioError, match="fitted for 7 steps, not 8"):
        previsio.forecast(early, 8, load="model")


def test_backtest_ranks_every_model_and_logs_them(shop, capsys, tmp_path, monkeypatch):
    brief = LstmForecasterSettings(window=14, relative=True, training={"epochs": 1, "batches": 20})
    monkeypatch.setattr(LstmForecasterSettings, "for_frequency", lambda frequency: brief)
    command(capsys, "backtest shop.csv --horizon 2 --future next.csv --out board.csv")
    board = pd.read_csv("board.csv", index_col="model")
    assert board.index[0] == "auto"
    assert {"sarima", "lstm", "seasonal_naive", "last_value"} < set(board.index)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("shop").experiment_id])
    assert {run.info.run_name: run.data.metrics["wape"] for run in runs} == pytest.approx(
        board["wape"].to_dict()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--horizon soon", "'soon' is not a horizon"),
        ("--horizon 999999", "beyond the limits"),
        ("--horizon 9 --future next.csv", "promo are missing in 4 of 18 rows"),
        ("--horizon 2 --out shop.csv", "also an input"),
        ("--horizon 2 --target sale", "no column 'sale'. It has: store"),
        ("--horizon 2 --model prophet", "no model 'prophet'"),
        ("--horizon 2 --holidays XX", "no holidays for 'XX'"),
        ("--horizon 2 --tz Mars/Base", "not a time zone"),
        ("--horizon 2 --freq h", "declared as 'h'"),
        ("--horizon 2 --level 100", "A level is a percentage"),
        ("--horizon 2 --save .", "the folder that you are in"),
    ],
)
def test_bad_arguments_get_a_message_and_write_nothing(shop, capsys, tmp_path, arguments, message):
    with pytest.raises(SystemExit):
        command(capsys, f"forecast shop.csv {arguments}")
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["next.csv", "shop.csv"]


def test_help_imports_nothing_heavy():
    code = "import sys, previsio.cli.main; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_version_is_the_projects(project, capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    version = tomllib.loads((project / "pyproject.toml").read_text())["project"]["version"]
    assert capsys.readouterr().out == f"previsio {version}\n"


def test_hours_that_never_occur_are_not_forecast():
    times = pd.date_range("2024", periods=24 * 35, freq="h")
    visits = pd.Series(5.0, times[(times.hour >= 9) & (times.hour < 20)])
    result = previsio.forecast(visits, "1d", model="last_value")
    assert result.forecast["ds"].dt.hour.tolist() == list(range(9, 20))


def test_the_function_writes_the_files_that_the_command_does(shop, capsys, tmp_path):
    command(capsys, "forecast shop.csv --horizon 3 --model theta")
    previsio.forecast("shop.csv", 3, model="theta", out="own.csv", plot=True)
    assert (tmp_path / "own.csv").read_text() == (tmp_path / "forecast.csv").read_text()
    assert (tmp_path / "own.png").stat().st_size > 10_000


def test_a_baseline_imports_no_library_that_it_does_not_use(shop):
    code = "import sys, previsio.cli.main as m; m.main(); print(*sys.modules, file=sys.stderr)"
    line = ["forecast", "shop.csv", "--horizon", "3", "--model", "seasonal_naive"]
    done = subprocess.run([sys.executable, "-c", code, *line], capture_output=True, check=True)
    unused = {
        "scipy",
        "sklearn",
        "xgboost",
        "matplotlib",
        "mlflow",
        "requests",
        "joblib",
        "holidays",
    }
    assert not unused & set(done.stderr.decode().split())


@pytest.fixture
def light_install(monkeypatch):
    for module in ("torch", "mlflow", "dvc", "hydra", "sklearn"):
        monkeypatch.setitem(sys.modules, module, None)


def test_without_the_extras_backtest_says_what_it_leaves_out(
    shop, capsys, light_install, monkeypatch, tmp_path
):
    monkeypatch.setattr("previsio.predictor.ranking.list_families", lambda use: ["theta", "lstm"])
    printed = command(capsys, "backtest shop.csv --horizon 2 --out board.csv")
    assert "lstm is left out. The model lstm needs previsio's extra 'pipeline'" in printed
    assert "MLflow needs previsio's extra 'pipeline'" in printed.splitlines()[-1]
    assert "theta" in set(pd.read_csv("board.csv")["model"])
    assert not (tmp_path / "mlflow.db").exists()


@pytest.mark.parametrize(
    "line", [*(f"forecast shop.csv --horizon 2 --model {m}" for m in ("lstm", "xgboost")), "init w"]
)
def test_without_the_extras_it_says_what_to_install(shop, capsys, light_install, line):
    with pytest.raises(SystemExit):
        command(capsys, line)
    assert "extra 'pipeline', which is not installed. Run: pip install" in capsys.readouterr().err
