"""Numbers as other locales write them: 1.234,5 and 1,234.5 both become 1234.5."""

import string
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.covariates import declared_kinds
from perr.inputs.parsing.names import OPTIONAL_NUMBER_FIELDS, TIME_FIELDS
from perr.inputs.parsing.numbers import strip_currency
from perr.inputs.parsing.times import missing_markers
from perr.inputs.problems import Column, ProblemCollector
from perr.inputs.table import Table

_SPACERS = " '’\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)([{mark}]\d+)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in _OTHER_MARK.items()
}
_WIDE_DIGITS = r"^[\PL年月日]*[\x{FF10}-\x{FF19}][\PL年月日]*$"
_NOT_PLAIN = rf"[,−]|^[-+]?\d{{1,3}}[{_SPACERS}]\d{{3}}"


@dataclass(frozen=True, eq=False, repr=False)
class _Numbers:
    """A column that is mostly numbers, by its distinct texts."""

    column: Column
    texts: pa.Array
    position: Ints
    fits: dict[str, Flags]  # With each decimal mark
    evidence: set[str]  # The marks that some cell can only have as its decimal mark
    dots_are_decimal: bool


def standardise_numbers(tables: list[Table], format: FileFormat, collector: ProblemCollector) -> None:
    """Rewrites the columns. Whether 1,234 is over a thousand is settled by its column, its file, or the other."""
    columns = [_text_columns(table, format) for table in tables]
    optional = [_optional_columns(table) for table in tables]
    for column in (column for group in columns + optional for column in group if not _is_plain(column)):
        _narrow_digits(column)
    amounts = [table.fields["amount"] for table in tables if "amount" in table.fields]
    money = [column for column in amounts if strip_currency(column)]
    delimiters = [table.reading.delimiter for table in tables]
    if format.decimal != "," and ";" not in delimiters and not money:
        everything = (column.values for group in columns + optional for column in group if not _is_plain(column))
        if not any(cells.matching(values, _NOT_PLAIN).any() for values in everything):
            return
    found = [
        [numbers for column in group if (numbers := _examine(column, table, format))]
        for table, group in zip(tables, columns, strict=True)
    ]
    in_file = [{mark for numbers in group for mark in numbers.evidence} for group in found]
    for table, delimiter, group, own in zip(tables, delimiters, found, in_file, strict=True):
        alike = {mark for other, marks in zip(delimiters, in_file, strict=True) if other == delimiter for mark in marks}
        for numbers in group:
            marks: set[str] = {format.decimal} if format.decimal else numbers.evidence or own or alike
            _rewrite(numbers, marks, delimiter, format, collector)
        for column in _optional_columns(table):  # These settle nothing for the others, and refuse nothing.
            if extra := _examine(column, table, format, column in money):
                marks = {format.decimal} if format.decimal else extra.evidence or own or alike
                # Money seldom has three decimals, so €1.250 is in doubt wherever it stands.
                _rewrite(extra, marks, ";" if column in money else delimiter, format, ProblemCollector())


def _optional_columns(table: Table) -> list[Column]:
    columns = [column for name, column in table.fields.items() if name in OPTIONAL_NUMBER_FIELDS]
    return [column for column in columns if cells.is_text(column.values)]


def _narrow_digits(column: Column) -> None:
    """East Asian keyboards type digits and their marks in full width."""
    if (wide := cells.matching(column.values, _WIDE_DIGITS)).any():
        column.values = pc.if_else(wide, cells.normalised(column.values, "NFKC"), column.values)


def _is_plain(column: Column) -> bool:
    return cells.only_of(column.values, f"{string.ascii_letters}{string.digits}.+-/:".encode())


def _text_columns(table: Table, format: FileFormat) -> list[Column]:
    declared = declared_kinds(format)
    columns = [column for name, column in table.fields.items() if name in TIME_FIELDS]
    columns += [column for name, column in table.covariates.items() if declared.get(name) != "text"]
    return [column for column in columns if cells.is_text(column.values)]


def _examine(column: Column, table: Table, format: FileFormat, is_money: bool = False) -> _Numbers | None:
    texts, position = cells.distinct(column.values)
    written = cells.present(texts) & ~cells.among(texts, missing_markers(format))
    fits = {mark: cells.matching(texts, form) & written for mark, form in _FORMS.items()}
    if 2 * (fits["."] | fits[","])[position].sum() < written[position].sum():
        return None
    # In a workbook or a decimal column, a bare dot may be our own way of writing the cell's number.
    is_csv = table.reading.kind == "csv"
    telling = written if is_csv or is_money else _having(texts, ",")
    evidence = {mark for mark, other in _OTHER_MARK.items() if (fits[mark] & ~fits[other] & telling).any()}
    is_sheet_time = table.reading.kind == "xlsx" and column in table.fields.values()
    return _Numbers(column, texts, position, fits, evidence, dots_are_decimal=not (is_csv or is_sheet_time or is_money))


def _having(texts: pa.Array, mark: str) -> Flags:
    return cells.flags(pc.match_substring(texts, mark))


def _rewrite(
    numbers: _Numbers, marks: set[str], delimiter: str | None, format: FileFormat, collector: ProblemCollector
) -> None:
    texts, fits = numbers.texts, numbers.fits
    either = fits["."] & fits[","]
    with_comma = fits[","] & ~either & (format.decimal != ".")
    doubtful = either & _having(texts, ",")
    if not numbers.dots_are_decimal and ("," in marks or (delimiter == ";" and not marks)):
        doubtful |= either & _having(texts, ".")
    if marks == {","}:
        with_comma |= doubtful
    elif marks != {"."} and doubtful.any():
        place = numbers.column.place(int(np.argmax(doubtful[numbers.position])))
        detail = (
            "has a mark that could be decimal or separate thousands, and no other number settles it; "
            "set the format option `decimal` to `.` or `,`"
        )
        collector.extend([place.problem(detail)])
        numbers.column.refused |= doubtful[numbers.position]
    for mark, chosen in ((",", with_comma), (".", fits["."] & ~with_comma)):
        plain = pc.replace_substring_regex(texts.filter(chosen), f"[{_OTHER_MARK[mark]}{_SPACERS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
        texts = pc.replace_with_mask(texts, chosen, plain)
    numbers.column.values = texts.take(numbers.position)
