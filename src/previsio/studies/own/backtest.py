"""Test a user's forecasters on the latest past."""

from previsio.evaluation import scores
from previsio.pipeline.backtests import store_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import wrap_as_job
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.scoring import tabulate_backtest
from previsio.studies.own.data import load_task
from previsio.studies.own.settings import Own


@wrap_as_job
def train(study: Study[Own], entry: Entry) -> RunRecord:
    """Backtest one forecaster on the user's file, store its forecasts, and return its record."""
    task = load_task(study)[1]
    log = Predictor(task.horizon, model=entry.forecaster()).backtest_task(task, entry.name)
    plan = task.schedule.plan
    rows = tabulate_backtest(log, task, plan.warm_up)
    return store_backtest(study, entry, rows, log.choices, log.curves, plan)


def validation(study: Study[Own], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by MAE on the backtest's warm-up origins."""
    task = load_task(study)[1]
    origins, plan = task.schedule.origins, task.schedule.plan
    return on_warm_up(Entry.forecaster, by(scores.mae), task.panel, plan, (origins, plan.warm_up))
