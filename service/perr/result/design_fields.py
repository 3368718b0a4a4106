"""The fields of the design that a message names, so that a page can lead to their controls."""

import re
from collections.abc import Iterator
from typing import get_args

from pydantic import BaseModel

from perr.design import Design


def _paths(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from (f"{name}.{path}" for path in _paths(kind))


DESIGN_FIELDS = frozenset(_paths(Design))


def design_fields_in(message: str) -> list[str]:
    """Each stands between backticks, alone or with a value, as in `index_day: "prior"`."""
    named = (quoted.partition(":")[0].strip('"') for quoted in re.findall(r"`([^`]+)`", message))
    return list(dict.fromkeys(name for name in named if name in DESIGN_FIELDS))
