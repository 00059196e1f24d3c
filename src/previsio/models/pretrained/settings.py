"""The keys of the pretrained model. Free of its libraries, so that any stage can check them."""

from os import PathLike, fspath
from pathlib import Path
from typing import Self

from pydantic import Field, NonNegativeInt, PositiveInt

from previsio.models.core.settings import ForecasterSettings

#: Its name in the registry, and among `auto`'s members.
CHRONOS = "chronos"
_DEFAULT_WEIGHTS = "amazon/chronos-2"
#: The default model's commit, so that a new upload changes no forecast.
_PINNED_REVISION = "915ec4364a8c2ad819c5cbfaf17fb092943969b0"
#: The values that `auto`'s member should read from one origin, over all series, to stay quick.
_MEMBER_VALUE_BUDGET = 16_384
#: The context that it keeps even so: six weeks of hours, or nearly three years of days.
_MIN_MEMBER_CONTEXT = 1024


class ChronosSettings(ForecasterSettings):
    """Which weights to use, and how much of the data the network reads."""

    #: A model's name on the Hugging Face Hub, or a folder that holds it.
    weights: str = Field(default=_DEFAULT_WEIGHTS, min_length=1)
    #: A commit, a tag or a branch. Null is the pinned commit of the default model, and else `main`.
    revision: str | None = None
    #: The most values of a series that it reads.
    context: PositiveInt = 2048
    #: The most covariates that it reads. Each takes as long as the series itself.
    most_covariates: NonNegativeInt = 6

    @classmethod
    def from_option(cls, given: bool | str | PathLike[str]) -> Self:
        """Return the settings for a user's `pretrained=`: True, a folder, or `name[@revision]`."""
        if isinstance(given, bool):
            return cls()
        text = fspath(given)
        if Path(text).expanduser().is_dir():
            return cls(weights=text)
        name, _, revision = text.partition("@")
        return cls(weights=name or _DEFAULT_WEIGHTS, revision=revision or None)

    def fit_to_member_budget(self, times: int, series: int) -> Self:
        """Return the settings cut down for `auto`, on a panel of `times` x `series` values.

        Among many series it reads less of each: first fewer covariates, as `auto` has taken their
        usual effects out, and then a shorter context.
        """
        values_per_series = _MEMBER_VALUE_BUDGET // max(series, 1)
        covariates = max(values_per_series // min(times, self.context) - 1, 0)
        return self.model_copy(
            update={
                "context": min(self.context, max(values_per_series, _MIN_MEMBER_CONTEXT)),
                "most_covariates": min(self.most_covariates, covariates),
            }
        )

    def with_weights_of(self, other: "ChronosSettings") -> Self:
        """Return these settings with the weights and the revision of `other`."""
        return self.model_copy(update=other.model_dump(include={"weights", "revision"}))

    @property
    def weights_in_words(self) -> str:
        """The weights' name or folder for a message, as `name@revision` if it has one."""
        return f"{self.weights}@{self.revision}" if self.revision else self.weights

    @property
    def wanted_revision(self) -> str:
        """The revision to fetch: the given one, the default model's pinned commit, or `main`."""
        return self.revision or (_PINNED_REVISION if self.weights == _DEFAULT_WEIGHTS else "main")
