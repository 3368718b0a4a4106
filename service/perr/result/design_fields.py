"""The fields of the design that a message names, so that a page can lead to their controls."""

import re
from collections.abc import Collection, Iterator
from typing import get_args

from pydantic import BaseModel

from perr.design import Design

_DEEPEST = 3  # A model may hold itself.


def _models_in(annotation: object) -> set[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {annotation}
    return {model for each in get_args(annotation) for model in _models_in(each)}


def _paths(model: type[BaseModel], depth: int) -> Iterator[str]:
    for key, field in model.model_fields.items():
        yield (name := field.alias or key)
        for kind in _models_in(field.annotation) if depth < _DEEPEST else ():
            yield from (f"{name}.{path}" for path in _paths(kind, depth + 1))


def paths_of(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(_paths(model, 1))


DESIGN_FIELDS = paths_of(Design)


def fields_in(message: str, paths: Collection[str]) -> list[str]:
    """Each stands between backticks, alone or with a value, as in `index_day: "prior"`."""
    named = (quoted.partition(":")[0].strip('"') for quoted in re.findall(r"`([^`]+)`", message))
    return list(dict.fromkeys(name for name in named if name in paths))


def design_fields_in(message: str) -> list[str]:
    return fields_in(message, DESIGN_FIELDS)
