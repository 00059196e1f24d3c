"""Whether a published score reproduces, and what to bear in mind. The README says the same."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

REPRODUCES, BETTER, WORSE = "reproduces", "better than published", "worse than published"
#: Why a row has no verdict.
NOT_RUN, OTHER_DATA = "not run", "other data"
#: In the `sample` column of a study whose data may or may not be its thesis's.
THESIS_SAMPLE = "the thesis's"
_SEE_DOCS = "The verdicts are in previsio's docs/reproduction.md"
NOT_BLIND = (
    "A score that is *not blind* may look too good, because something was changed after test "
    "scores had been seen."
)


class Margin(NamedTuple):
    """How far a published error may lie outside the range of our seeds, and still reproduce."""

    amount: float = 0.0
    #: Of the published error.
    share: float = 0.0

    def around(self, published: float) -> float:
        """Return the margin for a published error, in that error's unit."""
        return self.amount + self.share * published


#: The first two are about 6% of their study's usual error, and activity's errors vary too much
#: for one amount.
MARGINS = {
    "barcelona": Margin(amount=0.10),
    "temperature": Margin(amount=0.05),
    "activity": Margin(share=0.06),
}


class StudyNotes(NamedTuple):
    """What the summary says of a study, beside its scores."""

    data: str
    #: Stands in for the count of verdicts where no published score can be judged.
    unjudged: str
    caveats: str


STUDY_NOTES = {
    "barcelona": StudyNotes(
        "The thesis's",
        _SEE_DOCS,
        "`auto` is given the observed future weather. 2024 has faulty meters, and the intervals "
        "are not blind.",
    ),
    "temperature": StudyNotes(
        "The thesis's, from 2009",
        _SEE_DOCS,
        "By their published errors, the thesis's SARIMA and its chosen LSTM both beat "
        "persistence. `auto`'s scores are not blind.",
    ),
    "activity": StudyNotes(
        "**Other data:** other people",
        "**Not checked.** The thesis's data is published as MobileWell100+. One setting reads it "
        "and gives verdicts, but only a generated file of its layout was tried",
        "The thesis's networks lose to the daily profile. A simple rule, `profile_robust`, comes "
        "close to `auto`, but its score is not blind.",
    ),
    "annual": StudyNotes(
        "**Other data:** other regions and years",
        "**Its scores cannot be checked,** as the paper does not print its inputs. Its main claim, "
        "that CPI helps the nonlinear models, is **not confirmed** on our seven regions",
        "The models are given the true future population and GDP. `auto` loses to `last_value` on "
        "RMSE, and in Spain. The test is not blind.",
    ),
}


def judge_error(seed_errors: Collection[float], published: float, margin: Margin) -> str:
    """Return `REPRODUCES`, `BETTER` or `WORSE` for our errors against a `published` one.

    It reproduces if it lies within the range of `seed_errors`, widened by `margin` on both sides.
    `seed_errors` has the finite error of each random seed. If it is empty, every seed diverged,
    which is `WORSE`.
    """
    allowed = margin.around(published) + 1e-9  # The tables' decimals are not exact in binary.
    if not seed_errors or min(seed_errors) - published > allowed:
        return WORSE
    return BETTER if published - max(seed_errors) > allowed else REPRODUCES


def what_reproduces(studies: Sequence[str], counts: Mapping[str, str]) -> str:
    """Return a Markdown section with each study's verdict, or "" if none is a published one.

    `counts` has a sentence that counts the verdicts, by study. Others get their `unjudged` note.
    """
    lines = [
        f"- **{name.title()}:** {counts.get(name, notes.unjudged)}. "
        f"Data: {notes.data.replace('**', '')}."
        for name, notes in STUDY_NOTES.items()
        if name in studies
    ]
    return "\n".join(["## Does it reproduce?\n", *lines]) if lines else ""


def caveats(studies: Sequence[str]) -> str:
    """List what to bear in mind about each of the `studies`' headline scores, as Markdown."""
    lines = [
        f"- **{name.title()}:** {notes.caveats}"
        for name, notes in STUDY_NOTES.items()
        if name in studies
    ]
    return "\n".join([*lines, "", NOT_BLIND]) if lines else ""
