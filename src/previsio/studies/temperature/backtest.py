"""The comparison that the thesis lacks: every kind of model on the same origins."""

from functools import partial

from previsio.evaluation.backtest import plan_origins
from previsio.models.neural.window_lstm import WindowLstm
from previsio.pipeline.backtests import forecaster_job
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, has_divergence_note, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import flatten_params
from previsio.series.panel import Panel
from previsio.studies.temperature.lstm import split_positions
from previsio.studies.temperature.protocol import is_thesis_lstm, panel_for_model
from previsio.studies.temperature.settings import Temperature


def train(study: Study[Temperature], entry: Entry) -> Job:
    """Make the job that backtests the forecaster `entry`, a model's item in params.yaml.

    An LSTM of the thesis that was trained wholly before the backtest's origins is loaded, and not
    trained again. It must have been trained with the entry's present settings. If that training
    diverged, the job only records so.
    """
    panel = panel_for_model(study, entry)
    if not _is_trained_before(study, entry, panel):
        return forecaster_job(study, entry, entry.forecaster(), panel)
    folder = study.layout.model(entry.name)
    if has_divergence_note(folder):
        return Job.from_training(partial(store_divergence, study, entry))
    expected = {"seed": entry.seed, **entry.params, "split": study.settings.split.model_dump()}
    trained = study.record("lstm", entry.name)
    if not flatten_params(expected).items() <= trained.params.items():
        raise entry.error(f"{folder} was trained with other keys. First run table=lstm with these.")
    return forecaster_job(study, entry, WindowLstm.load(folder), panel, curves=trained.curves)


def _is_trained_before(study: Study[Temperature], entry: Entry, panel: Panel) -> bool:
    """Return whether `entry` is a thesis's LSTM whose weights can be backtested with no leak.

    Its training must end before every origin in `panel`, and its validation before the scored ones.
    The warm-up origins, which only calibrate the intervals, may overlap its validation months.
    """
    if not is_thesis_lstm(entry) or entry.sweep:
        return False
    plan = study.settings.backtest
    _, validation_start, test_start = split_positions(panel.times, study.settings.split)
    origins, warm_up = plan_origins(panel, plan)
    first_origin, first_scored = origins[[0, warm_up]] - plan.delay
    return bool(validation_start <= first_origin and test_start <= first_scored)
