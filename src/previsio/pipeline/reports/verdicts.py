"""What reproduces in each published study, and what to bear in mind. The README says the same."""

from collections.abc import Sequence
from typing import NamedTuple


class Verdict(NamedTuple):
    data: str
    reproduces: str
    caveats: str


VERDICTS = {
    "barcelona": Verdict(
        "The thesis's",
        "**Partly.** Its six tree models do, and three of its seven neural models. Three more do "
        "if they are not stopped early",
        "`auto` is given the observed future weather. 2024 has faulty meters, and the intervals "
        "are not blind.",
    ),
    "temperature": Verdict(
        "The thesis's, from 2009",
        "**Partly.** The Markov chain and ARIMA do, and three of the 15 LSTMs. All 15 do if their "
        "batches are shuffled",
        "SARIMA beats the thesis's chosen LSTM on the same hours, even one trained in full on "
        "shuffled batches. `auto`'s scores are not blind.",
    ),
    "activity": Verdict(
        "**Other data:** other people",
        "**Cannot be checked,** as the thesis's data is only available on request",
        "The thesis's networks lose to the daily profile. A simple rule, `profile_robust`, comes "
        "close to `auto`, but its score is not blind.",
    ),
    "annual": Verdict(
        "**Other data:** other regions and years",
        "**Cannot be checked,** as the paper does not print its inputs",
        "The models are given the true future population and GDP. `auto` loses to `last_value` on "
        "RMSE, and in Spain. The test is not blind.",
    ),
}
NOT_BLIND = (
    "A score that is *not blind* may look too good, because something was changed after test "
    "scores had been seen."
)


def what_reproduces(studies: Sequence[str]) -> str:
    """As Markdown. It is empty if none of `studies` has a verdict."""
    lines = [
        f"- **{name.title()}:** {own.reproduces}. Data: {own.data.replace('**', '')}."
        for name, own in VERDICTS.items()
        if name in studies
    ]
    return "\n".join(["## Does it reproduce?\n", *lines]) if lines else ""


def caveats(studies: Sequence[str]) -> str:
    lines = [
        f"- **{name.title()}:** {own.caveats}" for name, own in VERDICTS.items() if name in studies
    ]
    return "\n".join([*lines, "", NOT_BLIND]) if lines else ""
