"""What a building would use on a day, given its weather and its type of day.

Each meter gets a linear regression of its own, in the data's unit::

    calendar = Calendar(days, holidays)  # One serves all meters.
    baseline = fit_baseline(use, Conditions(calendar, temperature))
    later = baseline.predict(Conditions(Calendar(later_days, holidays), later_temperature))
    surprise = (later_use - later.expected) / later.scale

`weather` chooses the regression's terms, `changes` finds steps, trends, episodes and closures, and
`model` puts them together. `outages` flags the zeros that should not be learnt from.
"""

from previsio.decisions.baseline.changes import Change
from previsio.decisions.baseline.conditions import Calendar, Conditions
from previsio.decisions.baseline.model import Baseline, Prediction, fit_baseline
from previsio.decisions.baseline.outages import flag_outages

__all__ = [
    "Baseline",
    "Calendar",
    "Change",
    "Conditions",
    "Prediction",
    "fit_baseline",
    "flag_outages",
]
