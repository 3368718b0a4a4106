"""The tests that a `where` may put to a column."""

import math
import re
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from perr.design import Options
from perr.result.identifying_values import WITHHELD

Value = str | float | bool | None
_MOST_VALUES, _MOST_PATTERNS, LONGEST_VALUE = 100_000, 1_000, 1_000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100


def _is_text(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value.strip()) <= LONGEST_VALUE and not _UNSTORABLE.search(value)


def _values(given: object) -> object:
    values = list(given) if isinstance(given, list | tuple) else [given]
    fitting = (_is_text(value) or _is_number(value) or isinstance(value, bool | None) for value in values)
    if not (0 < len(values) <= _MOST_VALUES and all(fitting)):
        raise ValueError(f"must list 1 to {_MOST_VALUES:,} texts or numbers; null stands for an empty cell")
    return given if given is None else values


def _patterns(given: object) -> object:
    given = list(given) if isinstance(given, tuple) else given
    if given is not None and not (0 < len(as_list(given)) <= _MOST_PATTERNS and all(map(_is_text, as_list(given)))):
        raise ValueError(f"must be a text that is not empty, or a list of up to {_MOST_PATTERNS:,} such texts")
    return given


def _bound(given: object) -> object:
    if given is None or _is_number(given):
        return given
    if isinstance(given, date):
        return given.isoformat()[:10]
    if given == "today":
        return date.today().isoformat()
    with suppress(ValueError):
        if isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given):
            return date.fromisoformat(given).isoformat()
    raise ValueError("must be a number, a date such as 2020-12-31, or `today`")


def time_of(bound: str | float | None) -> float:
    """Dates are days since 1970. NaN is no bound."""
    if isinstance(bound, str):
        return float((date.fromisoformat(bound) - date(1970, 1, 1)).days)
    return math.nan if bound is None else float(bound)


def check_range(low: str | float | None, high: str | float | None, names: str) -> None:
    if low is not None and high is not None and isinstance(low, str) != isinstance(high, str):
        raise ValueError(f"must have two dates or two numbers as {names}")
    if time_of(low) > time_of(high):
        raise ValueError(f"has {names} in the wrong order")


Values = Annotated[Any, PlainValidator(_values, json_schema_input_type=list[Value] | None)]
Patterns = Annotated[Any, PlainValidator(_patterns, json_schema_input_type=str | list[str] | None)]
Bound = Annotated[Any, PlainValidator(_bound, json_schema_input_type=str | float | None)]


class ColumnTest(Options):
    """A row must pass every test that is given. Letter case never matters."""

    in_: Values = Field(default=None, alias="in", description="Null among them stands for an empty cell")
    not_in: Values = None
    starts_with: Patterns = Field(default=None, description="One text, or any of a list")
    contains: Patterns = Field(default=None, description="One text, or any of a list")
    min: Bound = Field(default=None, description="The least number or the first date that passes")
    max: Bound = Field(default=None, description="The greatest number or the last date that passes")

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("needs one of the tests `in`, `not_in`, `starts_with`, `contains`, `min` and `max`")
        if any(isinstance(value, str) and WITHHELD.fullmatch(value) for _, given in self for value in as_list(given)):
            raise ValueError("has a count of withheld values, as a result shows it; give the values themselves")
        check_range(self.min, self.max, "`min` and `max`")
        return self
