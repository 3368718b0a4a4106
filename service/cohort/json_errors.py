"""pydantic's validation errors as problems that name a JSON path and never echo the input."""

from collections.abc import Mapping, Sequence
from typing import Any

from service.cohort.names import printable
from service.errors import MAX_LISTED_PROBLEMS, InvalidInputError, Problem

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
    message = str(error["msg"]).removeprefix("Value error, ").replace("Input should", "must", 1)
    return message.replace("\x00", "").encode(errors="replace").decode()
