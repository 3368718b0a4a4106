"""Which column of a file is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from perr.cohort.names import covariate_name, letters_of
from perr.cohort.reading import ColumnReading
from perr.errors import MAX_NAME_LENGTH, InvalidInputError, Problem, printable
from perr.inputs.problems import file_place


def is_unnamed(header: str) -> bool:
    """Such as the row numbers that R and pandas add, as written and as read back by them."""
    return re.fullmatch(r"(Unnamed: \d+|\.\.\.\d+|__index_level_\d+__)?", header) is not None


@dataclass(frozen=True)
class Layout:
    """What to look for in one table."""

    table: str
    fields: Mapping[str, tuple[str, ...]]  # The headers that each field may have
    required: tuple[str, ...]
    counted_as: Literal["patients", "events"]  # The limit that holds for its rows
    given: Mapping[str, str] = field(default_factory=dict)  # Headers named by the user
    covariates: Mapping[str, str] | None = None  # Declared kinds; None if other columns are ignored
    sheet: str | None = None
    mappable: bool = True
    lenient: tuple[str, ...] = ()  # Fields whose columns never cause a refusal, and whose first header wins
    fallbacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # Headers to try if no usual one is there
    instead: Mapping[str, tuple[tuple[str, ...], ...]] = field(default_factory=dict)  # What can replace a field
    named_under: Mapping[str, str] = field(default_factory=dict)  # A field's part of `columns`, if not `table`
    named: tuple[str, ...] = ()  # All the columns that are wanted, if the user has named each
    takes_lists: bool = False  # Whether a cell may hold several values

    def with_named_paths(self, paths: list[str]) -> list[str]:
        """The headers of a JSON Lines file in which these paths were found."""
        return paths

    def candidates(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The columns that each field could be."""
        letters = [header and letters_of(header[:MAX_NAME_LENGTH]) for header in headers]
        found = {}
        for name, header in self.given.items():
            exact = [k for k, written in enumerate(headers) if written == header.strip()]
            found[name] = exact or [k for k, key in enumerate(letters) if key and key == letters_of(header)]
        taken = {k for columns in found.values() for k in columns}
        for name, known in self.fields.items():
            if name in found:
                continue
            free = {k: key for k, key in enumerate(letters) if key and k not in taken}
            keys = [letters_of(header) for header in known]
            fitting = [k for k, key in free.items() if key in keys]
            if name in self.lenient:
                fitting = [k for k in fitting if covariate_name(headers[k]) not in (self.covariates or {})]
                fitting = sorted(fitting, key=lambda k: keys.index(letters[k]))[:1]
            own = [k for k in fitting if letters[k] == keys[0]]
            spare = [k for k, key in free.items() if key in map(letters_of, self.fallbacks.get(name, ()))]
            # Beside `patient_id`, an `id` among the events is more likely the event's own.
            found[name] = fitting if name == "id" and self.table in ("events", "streams") else own or fitting or spare
            taken.update(found[name])
        return found

    def fit(self, headers: Sequence[str]) -> tuple[bool, int]:
        """Whether a row names every required field, and how many fields it names."""
        found = self.candidates(headers)
        known = sum(bool(columns) for name, columns in found.items() if name not in self.lenient)
        return not self._lacking(found), known

    def _lacking(self, found: Mapping[str, list[int]]) -> list[str]:
        def has(names: tuple[str, ...]) -> bool:
            return all(found[name] for name in names)

        return [name for name in self.required if not any(map(has, [(name,), *self.instead.get(name, ())]))]

    def assign(self, headers: Sequence[str], file: str, row: int | None) -> list[ColumnReading]:
        problems: list[Problem] = []
        roles: dict[int, str] = {}
        place = file_place(file, row)
        found = self.candidates(headers)
        for name, columns in found.items():
            option = f"the format option `columns.{self.named_under.get(name, self.table)}.{name}`"
            if len(columns) > 1:
                rivals = " and ".join(f"`{printable(headers[k])}`" for k in columns[:5])
                remedy = f"remove one, or choose with {option}" if self.mappable else "remove one"
                problems.append(place.problem(f"{rivals} could each be `{name}`; {remedy}"))
            elif columns and columns[0] in roles:
                problems.append(place.problem(f"one column is named as both `{roles[columns[0]]}` and `{name}`"))
            elif columns:
                roles[columns[0]] = name
            elif name in self.given:
                detail = f"has no column `{printable(self.given[name])}`, which {option} names"
                problems.append(file_place(file, row, name).problem(detail))
            elif name in self._lacking(found):
                # The headers are not quoted: in a file without any, they would be a patient's values.
                detail = f"is missing: the {self.table} table needs a column `{name}`"
                if self.mappable:
                    detail += f"; give it that header, or name its header in {option}"
                problems.append(file_place(file, row, name).problem(detail))
        if problems:
            raise InvalidInputError(problems)
        readings = [self._reading(header, roles.get(k)) for k, header in enumerate(headers)]
        self._check_covariates(readings, file, row)
        return readings

    def _reading(self, header: str, role: str | None) -> ColumnReading:
        name = covariate_name(printable(header))
        if role or self.covariates is None or is_unnamed(header) or self.covariates.get(name) == "ignore":
            return ColumnReading(header=printable(header), role=role or "ignored")
        return ColumnReading(header=printable(header), role="covariate", name=name)

    def _check_covariates(self, readings: list[ColumnReading], file: str, row: int | None) -> None:
        problems = []
        seen = set()
        for reading in readings:
            place = file_place(file, row, reading.header)
            if reading.name is None:
                continue
            if not 0 < len(reading.name) <= MAX_NAME_LENGTH:
                problems.append(place.problem(f"must have a header of 1 to {MAX_NAME_LENGTH} characters"))
            elif reading.name in seen:
                problems.append(place.problem("has the same header as an earlier column; rename or remove one"))
            seen.add(reading.name)
        others = seen | {covariate_name(reading.header) for reading in readings if reading.role == "ignored"}
        for name in self.covariates or {}:
            if name not in others:
                detail = f"has no covariate `{printable(name)}`, which the format option `covariates` names"
                problems.append(file_place(file, row).problem(detail))
        if problems:
            raise InvalidInputError(problems)
