"""The base of every set of options: frozen, finite, and strict about names."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from swarmcert.core.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


# Pydantic names Python's types, which mean little to someone editing a file.
_WANTED = {
    "tuple_type": "a list, in [brackets] or as [[double-bracketed]] tables",
    "model_type": "a table of settings",
    "string_type": "text, in quotes",
    "float_parsing": "a number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_parsing": "true or false",
}


def _explain(error: ValidationError) -> str:
    problems = []
    for problem in error.errors():
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "missing":
            text = "is missing; add it"
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        else:
            wanted = _WANTED.get(problem["type"])
            rule = f"should be {wanted}" if wanted else problem["msg"].removeprefix("Input ")
            text = f"{rule}, but is {problem['input']!r:.200}"
        problems.append(f"{key}: {text}" if key else text)
    return "; ".join(problems)


def _words(annotation: Any) -> list[str]:
    """The words among which a setting of this type chooses."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _words(inner)]


def _respelled(entry: Any, annotation: Any) -> Any:
    """`Half-Space` as `half_space`, if that is a choice. Any other text stays as it is."""
    if not isinstance(entry, str):
        return entry
    plain = entry.lower().replace("-", "_").replace(" ", "_")
    return plain if plain in _words(annotation) else entry


class _PlainErrors(ModelMetaclass):
    # On the metaclass, not __init__, so that nested models keep their place in pydantic's error path.
    def __call__(cls, *args: Any, **options: Any) -> Any:
        try:
            return super().__call__(*args, **options)
        except ValidationError as error:
            raise InputError(f"{cls.__name__}: {_explain(error)}") from None


class Settings(BaseModel, metaclass=_PlainErrors):
    """Keyword-only options that raise `InputError` for a wrong name or value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key, entry in table.items():
            if key not in cls.model_fields:
                near = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                remedy = f"did you mean {near[0]!r}?" if near else f"use {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {key!r}; {remedy}")
            if isinstance(entry, bool) and cls.model_fields[key].annotation in (int, float):
                raise ValueError(f"{key} is {entry}; give a number")
        return {key: _respelled(entry, cls.model_fields[key].annotation) for key, entry in table.items()}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: str) -> Self:
        """Build from a parsed file. Errors name `source` and the key."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(f"{source}: {_explain(error)}") from None
