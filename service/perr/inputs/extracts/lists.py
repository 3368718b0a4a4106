"""A list in place of a part of an extract, which stands for the rows of all its tables."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationInfo, WrapValidator, conlist

from perr.design import Options

MOST_TABLES = 50

# These apply to the pooled rows, so a list cannot have two values of one.
_OF_THE_WHOLE_PART = ("span", "join_within", "from_first_row", "merge_within", "as_")

Entry = TypeVar("Entry", bound=Options)


def one_or_more(model: Callable[[], type[Options]]) -> WrapValidator:
    """Validates `Model | list[Model]`, and reports only the faults of the form that was given."""

    @cache
    def several() -> TypeAdapter[Any]:
        return TypeAdapter(conlist(model(), min_length=1, max_length=MOST_TABLES))

    def validate(given: object, _: object, info: ValidationInfo) -> object:
        if not isinstance(given, list | tuple):
            return model().model_validate(given, context=info.context)
        listed = several().validate_python(list(given), context=info.context)
        for name in _OF_THE_WHOLE_PART:
            if len({getattr(each, name, None) for each in listed}) > 1:
                raise ValueError(f"must have the same `{name.rstrip('_')}` in each entry, since it holds for all rows")
        return listed

    return WrapValidator(validate)


def entries(path: str, part: Entry | Sequence[Entry] | None) -> list[tuple[str, Entry]]:
    """Each with its own path, such as `treatment[1]`."""
    if isinstance(part, Sequence):
        return [(f"{path}[{k}]", entry) for k, entry in enumerate(part)]
    return [] if part is None else [(path, part)]
