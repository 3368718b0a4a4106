"""An extract in words. It is plain JSON, whose names and values are users' text."""

import json
from typing import Any

from perr.result.identifying_values import WITHHELD
from perr.result.wording import listed, plain

_MOST_VALUES = 8
_TESTS = {
    "in": "is",
    "not_in": "is not",
    "starts_with": "starts with",
    "contains": "contains",
    "min": "is at least",
    "max": "is at most",
}
_OMOP_PARTS = {"population": "Population", "treatment": "Treatment", "outcome": "Events"}
_CONCEPTS = "_concept_ids"

Part = dict[str, Any]


def extract_in_words(extract: Part) -> list[tuple[str, str]]:
    """A heading and a sentence for each part that chooses patients, times or rows."""
    describers = {
        "patients": _patients,
        "population": _population,
        "period": _period,
        "observation": _observation,
        "treatment": lambda part: f"Starts at {_quoted(part['time'])} in a patient’s earliest row {_rows(part)}",
        "events": _events,
    }
    lines = [(name.capitalize(), each(extract[name])) for name, each in describers.items() if extract.get(name)]
    omop = extract.get("omop") or {}
    lines += [(title, _omop_records(omop[name])) for name, title in _OMOP_PARTS.items() if omop.get(name)]
    return [(title, f"{text}.") for title, text in lines if text]


def _quoted(value: object) -> str:
    if value is None:
        return "empty"
    if isinstance(value, str) and WITHHELD.fullmatch(value):
        return value
    return f"“{plain(value)}”" if isinstance(value, str) else json.dumps(value)


def _some(values: object, last: str) -> str:
    every = values if isinstance(values, list) else [values]
    shown = [_quoted(value) for value in every[:_MOST_VALUES]]
    rest = len(every) - len(shown)
    return listed(shown + [f"{rest:,} more"] * bool(rest), last)


def _rows(part: Part) -> str:
    tests = [
        f"{_quoted(column)} {_TESTS.get(test, plain(test))} {_some(values, 'or')}"
        for column, given in (part.get("where") or {}).items()
        for test, values in given.items()
        if values is not None
    ]
    return f"of {_quoted(part['table'])}" + (f" where {', and '.join(tests)}" if tests else "")


def _patients(part: Part) -> str:
    text = f"One for each row {_rows(part)}"
    if part.get("covariates"):
        text += f". Covariates come from {_some(part['covariates'], 'and')}"
    if part.get("birth_date"):
        text += f". Age at entry comes from {_quoted(part['birth_date'])}"
    if part.get("death_time"):
        text += f". Follow-up ends at death, in {_quoted(part['death_time'])}"
    return text


def _from_first_row(part: Part) -> str:
    return ". Each is observed only from their first such row" * bool(part.get("from_first_row"))


def _population(part: Part) -> str:
    return f"Only patients with a row {_rows(part)}{_from_first_row(part)}"


def _period(part: Part) -> str:
    ends = [f"{side} {plain(str(part[side]))}" for side in ("from", "to") if part.get(side) is not None]
    return " ".join(ends).capitalize()


def _observation(part: Part) -> str:
    if part.get("span"):
        return f"From a patient’s first to their last row {_rows(part)}"
    until = _quoted(part["exit"]) if part.get("exit") else "the end of the period"
    joined = f". Spells up to {part['join_within']:g} apart are joined" if part.get("join_within") else ""
    return f"From {_quoted(part['entry'])} to {until} in the rows {_rows(part)}{joined}"


def _events(part: Part) -> str:
    end = f", lasting until {_quoted(part['end'])}," if part.get("end") else ""
    return f"One at {_quoted(part['time'])}{end} for each row {_rows(part)}"


def _omop_records(part: Part) -> str:
    if part.get("cohort_id") is not None:
        return f"The rows of OMOP cohort {part['cohort_id']}{_from_first_row(part)}"
    concepts = [
        f"{name.removesuffix(_CONCEPTS)} concept {_some(ids, 'or')}"
        for name, ids in part.items()
        if name.endswith(_CONCEPTS) and ids
    ]
    return f"OMOP records of {', or of '.join(concepts)}, with any descendants{_from_first_row(part)}"
