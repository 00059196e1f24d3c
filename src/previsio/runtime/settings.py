"""Strict reading of params.yaml with pydantic: an unknown key or impossible value is an error."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from previsio.runtime.errors import PrevisioError

Budget = Literal["quick", "paper"]
Source = Literal["snapshot", "live", "generated"]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
Share = Annotated[float, Field(gt=0, le=1)]
#: A model's name becomes a file name and a word of a shell command.
NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_]*$"
ModelName = Annotated[str, Field(pattern=NAME_PATTERN)]


class Settings(BaseModel):
    """A block of params.yaml."""

    # A run checks few of the classes that it imports, so each is built when it is first used.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, block: Any) -> Any:
        """Refuse a key that is no field, with a hint. An empty YAML block, None, becomes {}."""
        block = {} if block is None else block
        if isinstance(block, Mapping):
            for key in block:
                if key not in cls.model_fields:
                    raise make_unknown_key_error(str(key), list(cls.model_fields))
        return block


class General(Settings):
    """The keys that every study shares."""

    budget: Budget
    source: Source
    seed: Seed


S = TypeVar("S", bound=Settings)


def make_unknown_key_error(key: str, known: list[str]) -> PydanticCustomError:
    """Return a validation error that suggests the closest of the `known` keys, or lists them."""
    closest = get_close_matches(key.rpartition(".")[2], known, n=1)
    hint = f"Did you mean '{closest[0]}'?" if closest else f"The keys here are: {', '.join(known)}."
    return PydanticCustomError("unknown_key", "unknown key. {hint}", {"key": key, "hint": hint})


def parse_settings(schema: type[S], block: Any, place: str = "") -> S:
    """Validate a block of params.yaml as `schema`, or raise a PrevisioError for its first fault.

    `place` is the block's dotted path in the file, for the message.
    """
    try:
        return schema.model_validate(block)
    except ValidationError as error:
        raise PrevisioError(_describe_problem(error.errors()[0], place)) from error


def _describe_problem(problem: ErrorDetails, place: str) -> str:
    """Word one of pydantic's errors for a user, with the dotted path of its key.

    `place` is the dotted path in params.yaml of the block that was validated, or "" for the top.
    """
    path = [part for part in (place, *map(str, problem["loc"])) if part and part != "[key]"]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "unknown_key":
        path.append(problem["ctx"]["key"])
    elif problem["type"] == "missing":
        message = "this key is missing. Add it; docs/parameters.md lists the keys."
    elif problem["type"] == "string_pattern_mismatch" and problem["ctx"]["pattern"] == NAME_PATTERN:
        message = "a name starts with a letter and holds only letters, digits and _. Rename it."
    elif problem["type"] == "dict_type":
        message = f"a block of keys belongs here, but it is {problem['input']!r}."
        if "forecasters" in path:
            message += " A model goes under its family, then its name."
    elif problem["type"] != "value_error":
        message = f"{message}, but it is {problem['input']!r}."
    return f"params.yaml: {'.'.join(path)}: {message}"


def resolve_budget(block: Any, budget: str, place: str) -> Any:
    """Replace every `{quick: ..., paper: ...}` pair in `block` with that budget's value.

    `place` is the block's dotted path in params.yaml, for an error's message.
    """
    if not isinstance(block, Mapping):
        return block
    budgets = set(get_args(Budget))
    if not budgets & set(block):
        return {
            key: resolve_budget(value, budget, f"{place}.{key}") for key, value in block.items()
        }
    if set(block) != budgets:
        raise PrevisioError(
            f"params.yaml: {place}: a value per budget takes the keys quick and paper, "
            f"but it has {', '.join(map(str, block))}."
        )
    return resolve_budget(block[budget], budget, f"{place}.{budget}")


def merge_nested(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `base` with `changes` applied. Nested mappings are merged key by key."""
    result = dict(base)
    for key, value in changes.items():
        is_nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merge_nested(base[key], value) if is_nested else value
    return result
