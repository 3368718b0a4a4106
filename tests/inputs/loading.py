"""Short ways to load a cohort, and to read it back as plain values."""

import io
import os
from pathlib import Path

import pytest

from perr.errors import InvalidInputError
from perr.inputs.extracts.omop.cohort_tables import cohort_from_omop
from perr.inputs.files import FileFormat, TableFile, cohort_from_files
from perr.inputs.payload import CohortPayload, cohort_from_payload
from perr.limits import Limits

NO_EVENTS = "id,time\n"


def public_path(name):
    folder = os.environ.get("PERR_TEST_PUBLIC_FILES")
    if not (folder and Path(folder, name).exists()):
        pytest.skip(f"{name} is another project's test data; PERR_TEST_PUBLIC_FILES names no folder that holds it")
    return Path(folder, name)


def source(name, content):
    return TableFile(name, io.BytesIO(content.encode() if isinstance(content, str) else content))


def from_files(patients, events=NO_EVENTS, limits=None, streams=None, **format):
    return cohort_from_files(
        source("patients.csv", patients),
        source("events.csv", events),
        streams and source("streams.csv", streams),
        format=FileFormat.model_validate(format),
        limits=limits or Limits(),
    )


def from_long(table, limits=None, **format):
    options = FileFormat.model_validate(format)
    return cohort_from_files(source("long.csv", table), format=options, limits=limits or Limits())


def from_json(patients, limits=None):
    return cohort_from_payload(CohortPayload.model_validate({"patients": patients}), limits=limits or Limits())


def from_omop(person, periods, cohort, treatment=1, outcome=2, death=None, **format):
    return cohort_from_omop(
        source("person.csv", person),
        source("observation_period.csv", periods),
        source("cohort.csv", cohort),
        death and source("death.csv", death),
        treatment_cohort_id=treatment,
        outcome_cohort_id=outcome,
        format=FileFormat.model_validate(format),
        limits=Limits(),
    )


def refusal(load, *arguments, **options):
    with pytest.raises(InvalidInputError) as caught:
        load(*arguments, **options)
    return caught.value


def problems(load, *arguments, **options):
    """Each refused place, with what is wrong there."""
    return {problem.where: problem.detail for problem in refusal(load, *arguments, **options).problems}


def assert_problems(found, expected):
    """The same places, and each one's cause holds the expected words."""
    assert found.keys() == expected.keys()
    for place, words in expected.items():
        assert words in found[place], place


def warnings(loaded):
    return {notice.code: notice for notice in loaded.warnings}


def dates(days):
    return [str(day) for day in days.astype("datetime64[D]")]
