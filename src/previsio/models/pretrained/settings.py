"""The keys of the pretrained model. Free of its libraries, so that any stage can check them."""

from os import PathLike, fspath
from pathlib import Path
from typing import Self

from pydantic import Field, NonNegativeInt, PositiveInt

from previsio.models.core.settings import ForecasterSettings

#: Its name in the registry, and among `auto`'s members.
CHRONOS = "chronos"
_DEFAULT, _PINNED = "amazon/chronos-2", "915ec4364a8c2ad819c5cbfaf17fb092943969b0"
#: The values that `auto`'s member should read from one origin, and the context that it always has.
_MEMBERS_VALUES, _LEAST_CONTEXT = 16_384, 1024


class ChronosSettings(ForecasterSettings):
    #: A model's name on the Hugging Face Hub, or a folder that holds it.
    weights: str = Field(default=_DEFAULT, min_length=1)
    #: A commit, a tag or a branch. Null is the pinned commit of the default model, and else `main`.
    revision: str | None = None
    #: The most values of a series that it reads.
    context: PositiveInt = 2048
    #: The most covariates that it reads. Each takes as long as the series itself.
    most_covariates: NonNegativeInt = 6

    @classmethod
    def asked(cls, given: bool | str | PathLike[str]) -> Self:
        """From True, a folder, a name, or `name@revision`."""
        if isinstance(given, bool):
            return cls()
        if Path(text := fspath(given)).expanduser().is_dir():
            return cls(weights=text)
        name, _, revision = text.partition("@")
        return cls(weights=name or _DEFAULT, revision=revision or None)

    def for_member(self, times: int, series: int) -> Self:
        """Among many series it reads less of each: first fewer covariates, then fewer values.

        Covariates go first because `auto` has taken their usual effects out.
        """
        each = _MEMBERS_VALUES // max(series, 1)
        covariates = max(each // min(times, self.context) - 1, 0)
        return self.model_copy(
            update={
                "context": min(self.context, max(each, _LEAST_CONTEXT)),
                "most_covariates": min(self.most_covariates, covariates),
            }
        )

    def with_weights_of(self, other: "ChronosSettings") -> Self:
        return self.model_copy(update=other.model_dump(include={"weights", "revision"}))

    @property
    def weights_in_words(self) -> str:
        return f"{self.weights}@{self.revision}" if self.revision else self.weights

    @property
    def wanted_revision(self) -> str:
        return self.revision or (_PINNED if self.weights == _DEFAULT else "main")
