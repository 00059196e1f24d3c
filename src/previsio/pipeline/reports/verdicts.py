"""Whether a published score reproduces, and what to bear in mind. The README says the same."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

REPRODUCES, BETTER, WORSE = "reproduces", "better than published", "worse than published"
#: Why a row has no verdict.
NOT_RUN, OTHER_DATA = "not run", "other data"
#: In the `sample` column of a study whose data may or may not be its thesis's.
THESIS_SAMPLE = "the thesis's"
_SEE_DOCS = "The verdicts are in previsio's docs/reproduction.md"
DEFINITION = (
    "A published error *reproduces* if it lies within the range of our errors over the random "
    "seeds, widened by a margin that is fixed for each study. Otherwise ours is *better* or "
    "*worse* than published."
)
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
    #: How `budget: quick` trains differently, and what that does to its scores.
    quick: str


STUDY_NOTES = {
    "barcelona": StudyNotes(
        "The thesis's",
        _SEE_DOCS,
        "`auto` is given the observed future weather. 2024 has faulty meters, and the intervals "
        "are not blind.",
        "`quick` grows fewer trees, has fewer members in each ensemble, and searches smaller "
        "grids. Its networks train for a few epochs, on larger batches and with another optimiser. "
        "So most score worse than at the published size, which says nothing against the thesis.",
    ),
    "temperature": StudyNotes(
        "The thesis's, from 2009",
        _SEE_DOCS,
        "By their published errors, the thesis's SARIMA and its chosen LSTM both beat "
        "persistence. `auto`'s scores are not blind.",
        "`quick` trains each network on a few hundred small batches, which it **shuffles**, with "
        "a learning rate that rises and falls. The thesis took its batches in the order of time. "
        "Shuffling helps so much that a `quick` network can match or beat its published error, "
        "and that is no reproduction. ARIMA and the Markov chain are the same at both sizes.",
    ),
    "activity": StudyNotes(
        "**Other people** than the thesis's",
        "**Not checked.** The thesis's data is published as MobileWell100+. One setting reads it "
        "and gives verdicts, but only a generated file of its layout was tried",
        "The thesis's networks lose to the daily profile. A simple rule, `profile_robust`, comes "
        "close to `auto`, but its score is not blind.",
        "`quick` trains each network on about a hundred smaller batches, with standardised inputs "
        "and a learning rate that rises and falls. The thesis trained on unscaled inputs until "
        "its validation loss stopped falling. The simple rules are the same at both sizes.",
    ),
    "annual": StudyNotes(
        "**Other regions and years** than the paper's",
        "**Its scores cannot be checked,** as the paper does not print its inputs. Its main claim, "
        "that CPI helps the nonlinear models, is **neither confirmed nor refuted** on our seven "
        "regions: the 95% interval of its effect holds both zero and the published gain",
        "The models are given the true future population and GDP. `auto` loses to `last_value` on "
        "RMSE, and in Spain. The test is not blind.",
        "It does not: these models are small, so `quick` trains them in full.",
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


def state_verdict(study: str, counts: Mapping[str, str]) -> str:
    """Return Markdown that says whether a study's published errors reproduce, and on which data.

    `counts` has a sentence that counts the verdicts, by study's name. A study that it lacks gets a
    fixed note on why it is not judged.
    """
    notes = STUDY_NOTES[study]
    data = notes.data.replace("**", "")
    return f"{counts.get(study, notes.unjudged)}. Our data: {data[0].lower()}{data[1:]}."


def what_reproduces(studies: Sequence[str], counts: Mapping[str, str]) -> str:
    """Return a Markdown section with each study's verdict, or "" if none is a published one.

    `counts` has a sentence that counts the verdicts, by study.
    """
    lines = [
        f"- **{name.title()}:** {state_verdict(name, counts)}"
        for name in STUDY_NOTES
        if name in studies
    ]
    introduction = f"A verdict rests on training as much as the study did. {DEFINITION}\n"
    return "\n".join(["## Does it reproduce?\n", introduction, *lines]) if lines else ""


def caveats(studies: Sequence[str]) -> str:
    """List what to bear in mind about each of the `studies`' headline scores, as Markdown."""
    lines = [
        f"- **{name.title()}:** {notes.caveats}"
        for name, notes in STUDY_NOTES.items()
        if name in studies
    ]
    return "\n".join([*lines, "", NOT_BLIND]) if lines else ""


def state_auto_caveats(study: str, tags: Mapping[str, str]) -> str:
    """Return Markdown on what may flatter a study's backtest, for an MLflow run with these `tags`.

    The caveats are about the model `auto` on the pinned data, so any other run gets "".
    """
    is_concerned = tags.get("family") == "auto" and tags.get("data.source") == "snapshot"
    if not is_concerned or study not in STUDY_NOTES:
        return ""
    return f"**Caveats of the test on the future:** {STUDY_NOTES[study].caveats} {NOT_BLIND}"
