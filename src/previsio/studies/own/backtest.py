"""Test a user's forecasters on the latest past."""

from previsio.evaluation import scores
from previsio.pipeline.backtests import store_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import in_one_piece
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.studies.own.data import load_holdout
from previsio.studies.own.settings import Own


@in_one_piece
def train(study: Study[Own], entry: Entry) -> RunRecord:
    holdout = load_holdout(study)
    result = holdout.run(entry.forecaster())
    rows = holdout.scored(result)
    return store_backtest(study, entry, rows, result.choices, result.curves, holdout.plan)


def validation(study: Study[Own], entry: Entry) -> Validation:
    holdout = load_holdout(study)
    panel, planned = holdout.problem.panel, (holdout.origins, holdout.plan.warm_up)
    return on_warm_up(Entry.forecaster, by(scores.mae), panel, holdout.plan, planned)
