"""How an extract chooses rows: the tests of a `where`, `any_of` and `linked`."""

import math
import re
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo, model_validator

from perr.design import Options
from perr.errors import MAX_NAME_LENGTH
from perr.inputs.extracts.lists import one_or_more
from perr.inputs.options import Name
from perr.result.identifying_values import WITHHELD

Value = str | float | bool | None
_MOST_VALUES, _MOST_PATTERNS, LONGEST_VALUE = 100_000, 1_000, 1_000
_MOST_ALTERNATIVES, _MOST_LINKS = 100, 20
KEEP_TODAY = {"keep_today": True}  # The context in which a dump shows `today` as it was given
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


def _codes(given: object) -> object:
    given = list(given) if isinstance(given, tuple) else given
    codes = [] if given is None else as_list(given)
    if given is not None and not (0 < len(codes) <= _MOST_VALUES and all(map(_is_text, codes))):
        raise ValueError(f"must list 1 to {_MOST_VALUES:,} codes, each in quotes so that it keeps its zeros")
    if not all("*" not in code.strip()[:-1] and re.search(r"[^\W_]", code) for code in codes):
        raise ValueError("may have a `*` only at the end of a code, and each code needs a letter or a digit")
    return given


class _Today(str):
    """The date that `today` stood for."""


def _dumped_bound(bound: Any, info: SerializationInfo) -> Any:
    if isinstance(bound, _Today):
        return "today" if info.context == KEEP_TODAY else str(bound)
    return bound


def _bound(given: object, info: ValidationInfo) -> object:
    """`today` is this machine's date, unless the validation's context gives another."""
    if given is None or _is_number(given):
        return given
    if isinstance(given, date):
        return given.isoformat()[:10]
    if given == "today":
        return _Today((info.context or {}).get("today") or date.today())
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
Codes = Annotated[Any, PlainValidator(_codes, json_schema_input_type=str | list[str] | None)]
Bound = Annotated[
    Any, PlainValidator(_bound, json_schema_input_type=str | float | None), PlainSerializer(_dumped_bound)
]


class ColumnTest(Options):
    """A row must pass every test that is given. Letter case never matters."""

    in_: Values = Field(default=None, alias="in", description="Null among them stands for an empty cell")
    not_in: Values = None
    starts_with: Patterns = Field(default=None, description="One text, or any of a list")
    contains: Patterns = Field(default=None, description="One text, or any of a list")
    codes: Codes = Field(
        default=None, description="Blind to dots, hyphens and spaces. A final `*` takes every code that starts so"
    )
    min: Bound = Field(default=None, description="The least number or the first date that passes")
    max: Bound = Field(default=None, description="The greatest number or the last date that passes")

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("needs one of the tests `in`, `not_in`, `codes`, `starts_with`, `contains`, `min`, `max`")
        if any(isinstance(value, str) and WITHHELD.fullmatch(value) for _, given in self for value in as_list(given)):
            raise ValueError("has a count of withheld values, as a result shows it; give the values themselves")
        check_range(self.min, self.max, "`min` and `max`")
        return self


Where = Annotated[dict[Name, ColumnTest], Field(max_length=50)]
Alternative = Annotated[Where, Field(min_length=1)]


class ChosenRows(Options):
    table: Name = Field(description="A file's name without its ending, or a database's `table` or `schema.table`")
    where: Where | None = Field(default=None, description="Tests by column. Only rows that pass them all count")
    any_of: Annotated[list[Alternative], Field(min_length=1, max_length=_MOST_ALTERNATIVES)] | None = Field(
        default=None, description="A row must also pass one of these `where`s"
    )
    linked: "LinkedTables | None" = Field(
        default=None, description="A row counts only if this other table has a row for it"
    )

    @model_validator(mode="before")
    @classmethod
    def _has_few_links(cls, given: Any) -> Any:
        """Checked first, since validating deeply nested links would overflow the stack."""
        tables = [given]
        for table in tables:
            tables += as_list(table.get("linked") or []) if isinstance(table, dict) else []
            if len(tables) > 1 + _MOST_LINKS:
                raise ValueError(f"has more than {_MOST_LINKS} tables under `linked`")
        return given


def _column_or_pair(given: object) -> object:
    names: list[Any] = list(given) if isinstance(given, list | tuple) else [given, given]
    if len(names) != 2 or not all(_is_text(name) and len(name) <= MAX_NAME_LENGTH for name in names):
        raise ValueError("must be a column's name, or a pair: its name in this table, and in the linked one")
    return given if isinstance(given, str) else names


class Linked(ChosenRows):
    """Rows of another table, such as the diagnoses of an admission."""

    on: Annotated[Any, PlainValidator(_column_or_pair, json_schema_input_type=str | list[str])] = Field(
        description="The column that both tables have, or its name in the first table and in the linked one"
    )
    id: Name | None = Field(
        default=None, description="Its column of patients' ids. A row then links only to rows of the same patient"
    )

    @model_validator(mode="after")
    def _knows_its_patients(self) -> Self:
        if self.id is None and any(inner.id for inner in as_list(self.linked or [])):
            raise ValueError("needs its own `id`, since a table linked to it has one and is compared by patient")
        return self


LinkedTables = Annotated[Linked | list[Linked], one_or_more(lambda: Linked)]
ChosenRows.model_rebuild()
Linked.model_rebuild()
