"""From JSON to a model, or to a refusal that names a JSON path and never echoes the input."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from perr.errors import MAX_LISTED_PROBLEMS, InvalidInputError, Problem, printable, refusal

Model = TypeVar("Model", bound=BaseModel)

_MOST_FIELDS = 20_000
# The tersest real patient has one bracket in 15 bytes. Each costs some 70 bytes once it is parsed.
_FEWEST_BYTES_A_BRACKET = 8
_NEXT_TO_ZERO = 1e-6  # A least value up to this only keeps the arithmetic safe.
_DETAILS = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "finite_number": "must be a finite number, not NaN or infinity",
    "model_type": "must be an object",
    "model_attributes_type": "must be an object",
    "dict_type": "must be an object",
    "list_type": "must be a list",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text",
    "bool_type": "must be true or false",
    "uuid_parsing": "is not a valid id",
    "union_tag_invalid": "is not one of the allowed kinds",
}


class _Ambiguous(dict[str, Any]):
    """An object in which a field occurs twice."""


def parse_json(raw: bytes, prefix: str = "") -> object:
    """NaN gets through, so that validation can name its place. A byte-order mark and UTF-16 are fine."""
    where = prefix or "body"
    if raw.count(b"[") + raw.count(b"{") > max(100_000, len(raw) // _FEWEST_BYTES_A_BRACKET):
        raise refusal(where, "is little but brackets: too deeply nested, or full of empty lists and objects")
    ambiguous = False

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        nonlocal ambiguous
        if len(pairs) > _MOST_FIELDS:
            raise refusal(where, f"has an object with over {_MOST_FIELDS:,} fields; patients belong in a list")
        fields = dict(pairs)
        if len(fields) == len(pairs):
            return fields
        ambiguous = True
        return _Ambiguous(fields)

    # Times repeat, and each number would otherwise be an object eight times the size of its text.
    shared = lru_cache(2**16)
    try:
        text = raw.decode(json.detect_encoding(raw), "surrogatepass")
        del raw  # A large body need not be held twice.
        data = json.loads(text, object_pairs_hook=as_object, parse_int=shared(int), parse_float=shared(float))
        if ambiguous:
            error = {"loc": _place_of_ambiguity(data), "type": "", "msg": "has the same field twice"}
            raise problems_from_validation([error], prefix)
    except json.JSONDecodeError as error:
        raise refusal(where, f"is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}") from None
    except UnicodeDecodeError as error:
        raise refusal(where, f"is not UTF-8 text, from byte {error.start + 1}") from None
    except RecursionError:
        raise refusal(where, "is too deeply nested") from None
    except ValueError:
        raise refusal(where, "has a number with too many digits") from None
    return data


def _place_of_ambiguity(data: object) -> list[int | str] | None:
    if isinstance(data, _Ambiguous):
        return []
    if isinstance(data, dict | list):
        for step, value in data.items() if isinstance(data, dict) else enumerate(data):
            if (place := _place_of_ambiguity(value)) is not None:
                return [step, *place]
    return None


def validated(model: type[Model], data: object, prefix: str = "", *, context: object = None) -> Model:
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise problems_from_validation(error.errors(include_url=False), prefix) from None


def problems_from_validation(errors: Sequence[Mapping[str, Any]], prefix: str = "") -> InvalidInputError:
    problems = [
        Problem(where=_path(error["loc"], prefix), detail=_detail(error)) for error in errors[:MAX_LISTED_PROBLEMS]
    ]
    return InvalidInputError(problems, len(errors))


def _path(location: Sequence[int | str], prefix: str) -> str:
    path = prefix.removesuffix(".")
    for step in location:
        if isinstance(step, int):
            path += f"[{step}]"
        elif step != "[key]":
            path += f".{printable(step)}"
    return path.removeprefix(".") or "body"


def _detail(error: Mapping[str, Any]) -> str:
    if error["type"] in _DETAILS:
        return _DETAILS[error["type"]]
    if error["type"] == "greater_than_equal" and 0 < error["ctx"]["ge"] <= _NEXT_TO_ZERO:
        return "must be more than 0" if float(error["input"]) <= 0 else "is too close to 0"
    message = str(error["msg"]).removeprefix("Value error, ").replace("Input should", "must", 1)
    return message.replace("\x00", "").encode(errors="replace").decode()
