"""From the bytes of a JSON body to a model, or to a refusal that quotes none of them."""

import json
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from service.cohort.json_errors import problems_from_validation
from service.errors import InvalidInputError, Problem

Model = TypeVar("Model", bound=BaseModel)

_MOST_FIELDS = 20_000
# The tersest real patient has one bracket in 15 bytes. Each costs some 70 bytes once it is parsed.
_FEWEST_BYTES_A_BRACKET = 8


class _Ambiguous(dict[str, Any]):
    """An object in which a field occurs twice."""


def refusal(where: str, detail: str) -> InvalidInputError:
    return InvalidInputError([Problem(where=where, detail=detail)])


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

    try:
        data = json.loads(raw, object_pairs_hook=as_object)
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


def validated(model: type[Model], data: object, prefix: str = "") -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise problems_from_validation(error.errors(include_input=False, include_url=False), prefix) from None
