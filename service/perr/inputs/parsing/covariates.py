"""Covariates: numbers if every value is one, else text. The same rule holds for JSON and every file."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Floats
from perr.cohort.names import covariate_name
from perr.cohort.reading import DateOrder
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.categories import common_spellings, top_code
from perr.inputs.parsing.dates import ORDERS, Dates, depends_on_order, iso_dates, parse_dates
from perr.inputs.parsing.times import missing_markers
from perr.inputs.problems import Column, ProblemCollector

LARGEST_COVARIATE = 1e100  # Its square must not overflow.

_CODE = r"^[+-]?(0\d|\d{16,}$)"  # A number would lose its leading zeros, or its last digits.


def declared_kinds(format: FileFormat | None) -> dict[str, str]:
    return {covariate_name(header): kind for header, kind in format.covariates.items()} if format else {}


def read_covariates(
    columns: dict[str, Column],
    format: FileFormat | None,
    collector: ProblemCollector,
    also_fields: Collection[Column] = (),
    as_written: Collection[str] = (),
) -> dict[str, pa.Array]:
    """A column among `also_fields` gets its warnings as that field."""
    declared = declared_kinds(format) | dict.fromkeys(as_written, "text")
    covariates = {}
    for name, column in columns.items():
        warned = len(collector.warnings)
        values = _read(name, column, declared.get(name), format, collector)
        if values.null_count == len(values):
            collector.warn("empty_covariate", f"The covariate `{name}` has no values, and was left out.")
        if column in also_fields:
            del collector.warnings[warned:]
        if values.null_count == len(values):
            continue
        if cells.is_text(values):
            collector.add(column, cells.flags(pc.match_substring(values, "\x00")), "holds a null character")
        else:
            too_large = np.abs(cells.floats(values)) > LARGEST_COVARIATE
            collector.add(column, too_large, "must lie between -1e100 and 1e100")
        covariates[name] = values
    return covariates


def _read(
    name: str, column: Column, declared: str | None, format: FileFormat | None, collector: ProblemCollector
) -> pa.Array:
    values = column.values
    stored_as_text = column.typed and cells.is_text(values)
    if pa.types.is_floating(values.type) and declared != "text" and not (format and format.missing):
        return values
    texts, position = cells.distinct(values)
    if pa.types.is_floating(texts.type):
        texts = pa.array([None if n is None else cells.number_text(n) for n in texts.to_pylist()])
    texts = texts.cast(cells.TEXT)
    if declared != "text":
        written = cells.present(texts) & ~cells.among(texts, missing_markers(format))
        numbers = np.where(written, _numbers(texts), np.nan)
        words = written & np.isnan(numbers)
        codes = (cells.matching(texts, _CODE) & ~np.isnan(numbers)).any()
        top = None if codes else top_code(name, texts, numbers, words, declared_number=declared == "number")
        if top is not None:
            _warn_of_top_code(name, column, words[position], format, collector)
            return pa.array(np.where(words, top, numbers)[position], from_pandas=True)
        if declared == "number":
            collector.add(column, words[position], "is not a number, as the format option `covariates` asks")
            return pa.array(numbers[position], from_pandas=True)
        respelled = len(np.unique(numbers[written])) < np.count_nonzero(written)
        only_markers = stored_as_text and not written.any()
        if not (words.any() or codes or only_markers or (respelled and stored_as_text)):
            if respelled:
                _warn_of_spellings(name, format, collector)
            return pa.array(numbers[position], from_pandas=True)
        if not codes and 0 < 2 * words[position].sum() <= written[position].sum():
            _warn_of_words(name, column, words[position], format, collector)
    if format and format.missing is not None:
        texts = cells.without(texts, cells.among(texts, format.missing))
    elif not column.typed and (marked := cells.among(texts, cells.MISSING_IN_TEXT)).any():
        texts = cells.without(texts, marked)
        collector.warn(
            "text_read_as_missing",
            f"In `{name}`, words such as NA or NULL were read as missing values, first at "
            f"{column.first_place(marked[position])}. If they are real values, set the format option "
            "`missing`.",
            int(marked[position].sum()),
        )
    texts = cells.normalised(texts, "NFC")
    if declared != "text":
        usual = texts.take(common_spellings(texts, position))
        if (changed := cells.flags(pc.not_equal(texts, usual))).any():
            _warn_of_categories(name, column, changed[position], format, collector)
            texts = usual
    return texts.take(position)


def _numbers(texts: pa.Array) -> Floats:
    """True and false are 1 and 0, since Stata, SAS and SQL Server can store them no other way."""
    numbers = cells.parse_numbers(texts)
    lowered = pc.ascii_lower(texts)
    numbers[cells.among(lowered, ["true"])] = 1
    numbers[cells.among(lowered, ["false"])] = 0
    return numbers


def _warn_of_words(
    name: str, column: Column, words: Flags, format: FileFormat | None, collector: ProblemCollector
) -> None:
    remedy = "list them in the format option `missing`" if format else "send null for them"
    collector.warn(
        "covariate_partly_numeric",
        f"`{name}` was read as text, because some of its values are not numbers, first at "
        f"{column.first_place(words)}. To have numbers, mend those values or {remedy}.",
        int(words.sum()),
    )


def _warn_of_spellings(name: str, format: FileFormat | None, collector: ProblemCollector) -> None:
    collector.warn(
        "covariate_spellings_merged",
        f"`{name}` was read as numbers, so values such as 1.5 and 1.50 are equal. If they are codes, "
        f"{_keep_as_written(format)}.",
    )


def _warn_of_categories(
    name: str, column: Column, changed: Flags, format: FileFormat | None, collector: ProblemCollector
) -> None:
    collector.warn(
        "covariate_spellings_merged",
        f"In `{name}`, values that differ only in letter case, spaces, a final full stop or the form of a character "
        f"became one, first at {column.first_place(changed)}. If they mean different things, "
        f"{_keep_as_written(format)}.",
        int(changed.sum()),
    )


def _warn_of_top_code(
    name: str, column: Column, coded: Flags, format: FileFormat | None, collector: ProblemCollector
) -> None:
    collector.warn(
        "covariate_top_coded",
        f"In `{name}`, a value that means this much or more was read as its lowest number, so that 90+ and >89 are "
        f"90. The first is at {column.first_place(coded)}. To keep the values as text, {_keep_as_written(format)}.",
        int(coded.sum()),
    )


def _keep_as_written(format: FileFormat | None) -> str:
    return "set it to `text` in the format option `covariates`" if format else "list it in `text_covariates`"


def date_covariates(covariates: dict[str, pa.Array], format: FileFormat | None) -> dict[str, Dates]:
    """The covariates that hold only dates, each with the dates of its distinct values."""
    found = {}
    declared = declared_kinds(format)
    for name, values in covariates.items():
        if not cells.is_text(values) or name in declared:
            continue
        if not cells.matching(values.drop_null()[:1], r"\d{4}").any():
            continue
        texts, _ = cells.distinct(values)
        dates = parse_dates(texts)
        if ((dates.possible & ~dates.short_year) == cells.present(texts)).all():
            found[name] = dates
    return found


def as_iso_dates(values: pa.Array, dates: Dates, order: DateOrder | None) -> pa.Array:
    """A covariate of dates as text in one form, or as written if its order is not known."""
    texts, position = cells.distinct(values)
    days = dates.days[order or "ymd"]
    unknown = np.isnan(days) & cells.present(texts) if order else depends_on_order(dates, ORDERS)
    return values if unknown.any() else iso_dates(days).take(position)
