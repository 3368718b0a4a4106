"""What the CDM's `person` table says of a person."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import days_since_1970
from perr.inputs.parsing.times import missing_markers
from perr.inputs.problems import Column, ProblemCollector

COVARIATE_NAMES = {"gender_concept_id": "sex", "year_of_birth": "year_of_birth"}

_SEX_OF_CONCEPT = {8507: "M", 8532: "F"}
_NO_CONCEPT = 0


def whole_numbers(column: Column, format: FileFormat, collector: ProblemCollector) -> Floats:
    texts, position = cells.distinct(column.values)
    texts = texts.cast(cells.TEXT)
    texts = cells.without(texts, cells.among(texts, missing_markers(format)))
    numbers = cells.parse_numbers(texts)
    whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < cells.LARGEST_EXACT_WHOLE)
    collector.add(column, (cells.present(texts) & ~whole)[position], "must be a whole number")
    return np.where(whole, numbers, np.nan)[position]


def person_covariates(
    person: Mapping[str, Column], format: FileFormat, collector: ProblemCollector
) -> dict[str, pa.Array]:
    concepts = whole_numbers(person["gender_concept_id"], format, collector)
    known, position = np.unique(np.nan_to_num(concepts, nan=_NO_CONCEPT).astype(np.int64), return_inverse=True)
    sexes = [None if code == _NO_CONCEPT else _SEX_OF_CONCEPT.get(code, str(code)) for code in known.tolist()]
    years = whole_numbers(person["year_of_birth"], format, collector)
    return {"sex": pa.array(sexes, cells.TEXT).take(position), "year_of_birth": pa.array(years, from_pandas=True)}


def birth_days(person: Mapping[str, Column], format: FileFormat, collector: ProblemCollector) -> Floats:
    """A month or a day that is not known is the first, so that no observed time is lost."""
    year = whole_numbers(person["year_of_birth"], format, collector)
    ones = np.ones(len(year))
    month, day = (
        whole_numbers(person[name], format, collector) if name in person else ones
        for name in ("month_of_birth", "day_of_birth")
    )
    births = days_since_1970(year, month, day)
    for coarser in (days_since_1970(year, month, ones), days_since_1970(year, ones, ones)):
        births = np.where(np.isnan(births), coarser, births)
    return births
