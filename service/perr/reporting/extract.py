"""An extract in words. It is plain JSON, whose names and values are users' text."""

import json
from collections.abc import Callable
from typing import Any

from perr.cohort.names import covariate_name
from perr.design import Design
from perr.result.identifying_values import WITHHELD
from perr.result.omop_visits import STANDARD_VISITS
from perr.result.wording import listed, plain

_MOST_VALUES = 8
_TESTS = {
    "in": "is",
    "not_in": "is not",
    "codes": "has the code",
    "starts_with": "starts with",
    "contains": "contains",
    "min": "is at least",
    "max": "is at most",
}
_SUPPLY = {"end": "until", "days": "for the days in"}
_OF_EVENTS = {"end": "lasting until", "amount": "with the amount in", "count": "or as many as given in"}
_GIVE_ENDS = (*_SUPPLY, "drug_concept_ids", "cohort_id")
_CONCEPTS = "_concept_ids"

Entry = dict[str, Any]
Part = list[Entry]


def with_streams_used(extract: Entry, design: Design) -> Entry:
    """A stream that the design does not name is no part of the study's definitions."""
    if omop := extract.get("omop"):
        return extract | {"omop": with_streams_used(omop, design)}
    outcomes = [each.name for each in (*design.other_outcomes, *design.negative_controls)]
    used = {covariate_name(name) for name in (design.outcome, *design.signals, *outcomes) if name}
    streams = extract.get("streams") or {}
    return extract | {"streams": {name: part for name, part in streams.items() if covariate_name(name) in used}}


def extract_in_words(extract: Entry, unit: str | None) -> list[tuple[str, str]]:
    """A heading and some sentences for each part that chooses patients, times or rows. `unit` is such as `days`."""
    omop = extract.get("omop") or {}
    given, words = extract | omop | ({"events": omop["outcome"]} if omop else {}), _Wording(extract, unit)

    def line(title: str, name: str, describe: Callable[[Part], str]) -> tuple[str, str]:
        return title, describe(_entries(given[name])) if given.get(name) else ""

    def lines_by_name(title: str, name: str, describe: Callable[[Part], str]) -> list[tuple[str, str]]:
        return [(f"{title} {_quoted(key)}", describe(_entries(part))) for key, part in (given.get(name) or {}).items()]

    look_back, zone = given.get("look_back"), (given.get("format") or {}).get("time_zone")
    lines = [
        line("Patients", "patients", lambda part: ". ".join(map(_patients, part))),
        ("Patients", "One for each person of the OMOP tables, in an observation period until any death" * bool(omop)),
        line("Deaths", "deaths", words.deaths),
        line("Population", "population", words.population),
        line("Period", "period", _period),
        line("Observation", "observation", words.observation),
        ("Look-back", f"Entry comes {words.long(look_back)} after a patient’s observation starts" if look_back else ""),
        line("Exclusions", "exclude", words.exclusions),
        *lines_by_name("Covariate", "covariates", words.covariate),
        line("Treatment", "treatment", words.treatment),
        line("Comparator treatment", "comparator", words.treatment),
        line("Events", "events", words.events),
        *lines_by_name("Stream", "streams", words.events),
        ("Dates", f"Taken in the time zone {plain(zone)}" if zone else ""),
    ]
    return [(title, f"{text}.") for title, text in lines if text]


class _Wording:
    """The sentences that are the same for named tables and for OMOP."""

    def __init__(self, extract: Entry, unit: str | None) -> None:
        own_names = (extract.get("omop") or {}).get("concept_names") or {}
        self._names = {str(id): name for id, name in STANDARD_VISITS.items()} | own_names
        self._unit, self._refill_gap = unit, extract.get("refill_gap", 30)

    def long(self, length: float) -> str:
        unit = f" {self._unit.removesuffix('s' * (length == 1))}" if self._unit else ""
        return f"{length:,g}{unit}"

    def _rows(self, part: Part, more: Callable[[Entry], str] = lambda _: "") -> str:
        return "; or ".join((_rows(each) if "table" in each else self._omop_rows(each)) + more(each) for each in part)

    def _omop_rows(self, entry: Entry) -> str:
        if entry.get("cohort_id") is not None:
            return f"of OMOP cohort {entry['cohort_id']}"

        def concept(id: int) -> str:
            return f"{id} ({plain(self._names[str(id)])})" if str(id) in self._names else str(id)

        concepts = [
            f"{name.removesuffix(_CONCEPTS)} concept {_some(ids, 'or', concept)}"
            for name, ids in entry.items()
            if name.endswith(_CONCEPTS) and ids
        ]
        return f"of OMOP {', or of '.join(concepts)}, with any descendants"

    def _before_entry(self, entry: Entry) -> str:
        return ", before entry" if entry.get("within") is None else f", up to {self.long(entry['within'])} before entry"

    def deaths(self, part: Part) -> str:
        return f"Follow-up ends with a patient’s earliest row {self._rows(part, _at)}"

    def population(self, part: Part) -> str:
        since = ". Each is observed only from their first such row" * bool(part[0].get("from_first_row"))
        return f"Only patients with a row {self._rows(part)}{since}"

    def observation(self, part: Part) -> str:
        if part[0].get("span"):
            return f"From a patient’s first to their last row {self._rows(part)}"
        spells = [
            f"{_quoted(each['entry'])} to {_quoted(each['exit']) if each.get('exit') else 'the end of the period'} in "
            f"the rows {_rows(each)}"
            for each in part
        ]
        within = part[0].get("join_within")
        joined = f". Spells up to {self.long(within)} apart are joined" if within else ""
        return f"From {'; or from '.join(spells)}{joined}"

    def exclusions(self, part: Part) -> str:
        return f"Left out are patients with a row {self._rows(part, self._before_entry)}"

    def covariate(self, part: Part) -> str:
        opening = "The number of a patient’s rows" if part[0].get("as") == "count" else "Whether a patient has a row"
        return f"{opening} {self._rows(part, self._before_entry)}"

    def treatment(self, part: Part) -> str:
        def covered(entry: Entry) -> str:
            supply = " or else ".join(_columns(entry, _SUPPLY))
            return _at(entry) + (supply and f" and {supply}")

        text = f"Starts with a patient’s earliest row {self._rows(part, covered)}"
        if any(entry.get(field) is not None for entry in part for field in _GIVE_ENDS):
            gap = self.long(self._refill_gap)
            text += f". It ends at the first gap longer than {gap} between its rows, unless a row has no end"
        return text

    def events(self, part: Part) -> str:
        text = f"One for each row {self._rows(part, lambda each: ', '.join([_at(each), *_columns(each, _OF_EVENTS)]))}"
        if (within := part[0].get("merge_within")) is not None:
            text += f". A row that begins up to {self.long(within)} after another ends continues it"
        return text


def _entries(given: Entry | Part | None) -> Part:
    return given if isinstance(given, list) else [given] if given else []


def _at(entry: Entry) -> str:
    return f", at {_quoted(entry['time'])}" if "time" in entry else ""


def _columns(entry: Entry, openings: dict[str, str]) -> list[str]:
    return [f"{opening} {_quoted(entry[field])}" for field, opening in openings.items() if entry.get(field)]


def _quoted(value: object) -> str:
    if value is None:
        return "empty"
    if isinstance(value, str) and WITHHELD.fullmatch(value):
        return value
    return f"“{plain(value)}”" if isinstance(value, str) else json.dumps(value)


def _some(values: object, last: str, words: Callable[[Any], str] = _quoted) -> str:
    every = values if isinstance(values, list) else [values]
    shown = [words(value) for value in every[:_MOST_VALUES]]
    rest = len(every) - len(shown)
    return listed(shown + [f"{rest:,} more"] * bool(rest), last)


def _tests(where: Entry) -> str:
    return ", and ".join(
        f"{_quoted(column)} {_TESTS.get(test, plain(test))} {_some(values, 'or')}"
        for column, given in where.items()
        for test, values in given.items()
        if values is not None
    )


def _any_of(alternatives: list[Entry]) -> str:
    """Columns that have the same tests, as a claim's diagnoses do, are listed before them."""
    tests = [next(iter(where.values())) for where in alternatives if len(where) == 1]
    if len(alternatives) > 1 and tests == tests[:1] * len(alternatives):
        columns = _some([next(iter(where)) for where in alternatives], "or")
        return f"any of {columns} " + _tests({"": tests[0]}).replace("“” ", "")
    return "either " * (len(alternatives) > 1) + ", or else ".join(map(_tests, alternatives))


def _rows(entry: Entry) -> str:
    conditions = [_tests(entry.get("where") or {}), _any_of(entry["any_of"]) if entry.get("any_of") else ""]
    links = [
        f"{_quoted(on if isinstance(on := other['on'], str) else on[0])} is in a row "
        f"{'of the same patient ' * bool(other.get('id'))}({_rows(other)})"
        for other in _entries(entry.get("linked"))
    ]
    where = ", and ".join(filter(None, [*conditions, " or ".join(links)]))
    return f"of {_quoted(entry['table'])}" + (f" where {where}" if where else "")


def _patients(entry: Entry) -> str:
    text = f"One for each row {_rows(entry)}"
    if entry.get("covariates"):
        text += f". Covariates come from {_some(entry['covariates'], 'and')}"
    if birth := entry.get("birth_date") or entry.get("birth_year"):
        text += f". Age at entry comes from {_quoted(birth)}"
    if entry.get("death_time"):
        text += f". Follow-up ends at death, in {_quoted(entry['death_time'])}"
    return text


def _period(part: Part) -> str:
    ends = [f"{side} {plain(str(part[0][side]))}" for side in ("from", "to") if part[0].get(side) is not None]
    return " ".join(ends).capitalize()
