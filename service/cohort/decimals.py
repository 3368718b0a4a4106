"""Numbers as other locales write them: 1.234,5 and 1,234.5 both become 1234.5."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.arrays import Flags, Ints
from service.cohort import cells
from service.cohort.covariates import declared_kinds
from service.cohort.findings import Column, Findings
from service.cohort.options import FileFormat
from service.cohort.table import Table
from service.cohort.times import missing_markers

_TIME_FIELDS = ("entry", "exit", "treatment_start", "time")
_SPACERS = " '’\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)([{mark}]\d+)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True, eq=False, repr=False)
class _Numbers:
    """A column that is mostly numbers, by its distinct texts."""

    column: Column
    texts: pa.Array
    position: Ints
    fits: dict[str, Flags]  # With each decimal mark

    @property
    def evidence(self) -> set[str]:
        return {mark for mark, other in _OTHER_MARK.items() if (self.fits[mark] & ~self.fits[other]).any()}


def standardise_numbers(tables: list[Table], format: FileFormat, findings: Findings) -> None:
    """Rewrites the columns. Whether 1,234 is over a thousand is settled by its column, its file, or the other."""
    declared = declared_kinds(format)
    columns = [
        [column for name, column in table.fields.items() if name in _TIME_FIELDS]
        + [column for name, column in table.covariates.items() if declared.get(name) != "text"]
        for table in tables
    ]
    columns = [[column for column in group if cells.is_text(column.values)] for group in columns]
    usual = format.decimal != "," and all(table.reading.delimiter != ";" for table in tables)
    unusual = rf"[,−]|^[-+]?\d{{1,3}}[{_SPACERS}]\d{{3}}"
    if usual and not any(cells.matching(column.values, unusual).any() for group in columns for column in group):
        return
    found = [[numbers for column in group if (numbers := _examine(column, format))] for group in columns]
    in_file = [{mark for numbers in group for mark in numbers.evidence} for group in found]
    for table, group, own in zip(tables, found, in_file, strict=True):
        delimiter = table.reading.delimiter
        alike = [marks for t, marks in zip(tables, in_file, strict=True) if t.reading.delimiter == delimiter]
        for numbers in group:
            marks = {format.decimal} if format.decimal else numbers.evidence or own or set().union(*alike)
            _rewrite(numbers, set(marks), delimiter, format, findings)


def _examine(column: Column, format: FileFormat) -> _Numbers | None:
    texts, position = cells.distinct(column.values)
    fits = {mark: cells.matching(texts, form) for mark, form in _FORMS.items()}
    written = cells.present(texts) & ~cells.among(texts, missing_markers(format))
    fits = {mark: fitting & written for mark, fitting in fits.items()}
    if 2 * (fits["."] | fits[","])[position].sum() < written[position].sum():
        return None
    return _Numbers(column, texts, position, fits)


def _rewrite(numbers: _Numbers, marks: set[str], delimiter: str | None, format: FileFormat, findings: Findings) -> None:
    texts, fits = numbers.texts, numbers.fits
    either = fits["."] & fits[","]
    with_comma = fits[","] & ~either & (format.decimal != ".")
    dotted = either & cells.flags(pc.match_substring(texts, "."))
    doubtful = either & cells.flags(pc.match_substring(texts, ","))
    # Outside CSV a dot is how we ourselves wrote a cell's number.
    if delimiter and ("," in marks or (delimiter == ";" and not marks)):
        doubtful |= dotted
    if marks == {","}:
        with_comma |= doubtful
    elif marks != {"."} and doubtful.any():
        place = numbers.column.place(int(np.argmax(doubtful[numbers.position])))
        detail = (
            "has a mark that could be decimal or separate thousands, and no other number settles it; "
            "set the format option `decimal` to `.` or `,`"
        )
        findings.add([place.problem(detail)])
        numbers.column.refused |= doubtful[numbers.position]
    for mark, chosen in ((",", with_comma), (".", fits["."] & ~with_comma)):
        plain = pc.replace_substring_regex(texts.filter(chosen), f"[{_OTHER_MARK[mark]}{_SPACERS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
        texts = pc.replace_with_mask(texts, chosen, plain)
    numbers.column.values = texts.take(numbers.position)
