"""docs/cohorts.md says what the code does."""

import json
import re

from perr.cohort.names import OPTIONAL_TIMES
from perr.inputs.options import FileFormat
from perr.inputs.parsing.names import MEASURE_FIELDS, OPTIONAL_EVENT_FIELDS, PATIENT_FIELDS, STREAM_FIELDS
from tests.inputs.loading import from_files, from_json, from_long
from tests.support.reference import ROOT

MANUAL = (ROOT / "docs" / "cohorts.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def table_rows(heading):
    section = MANUAL.split(f"# {heading}\n")[1].split("\n#")[0]
    return [row.strip("| ").split(" | ") for row in section.splitlines() if row.startswith("| `")]


def quoted(cell):
    return re.findall("`([^`]+)`", cell)


def test_the_examples_load_without_warnings():
    assert not from_files(*blocks("csv")[:2]).warnings
    assert not from_files(*blocks("csv")[:2], streams=blocks("csv")[-1]).warnings
    assert not from_json(json.loads(blocks("json")[0])["patients"]).warnings


def test_the_other_shapes_give_the_same_cohort():
    patients, events, long, spells, intervals, _ = blocks("csv")
    shapes = [from_long(long), from_files(spells, events), from_long(intervals), from_files(patients, intervals)]
    assert {each.sha256 for each in shapes} == {from_files(patients, events).sha256}


def test_every_recognised_header_is_listed():
    listed = {quoted(row[0])[0]: {*quoted(row[0]), *quoted(row[-1])} for row in table_rows("Headers")}
    known = PATIENT_FIELDS | STREAM_FIELDS | OPTIONAL_EVENT_FIELDS | MEASURE_FIELDS | OPTIONAL_TIMES
    assert listed == {field: set(headers) for field, headers in known.items()}


def test_every_format_option_is_listed_with_valid_examples():
    rows = {quoted(option)[0]: quoted(examples) for option, examples, _ in table_rows("The `format` options")}
    assert rows.keys() == FileFormat.model_fields.keys()
    for option, examples in rows.items():
        for example in examples:
            FileFormat.model_validate({option: json.loads(example.replace("\\|", "|"))})
