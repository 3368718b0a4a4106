"""Keeps the values that could identify a patient, such as an opt-out list, out of the extract that a result shows."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, Literal

from perr.errors import printable
from perr.result.base import Notice

SCREENED = "False if it was stored before perr withheld the values of a `where` that tell patients apart"

ExtractJson = dict[str, Any]
HeaderMeaning = Literal["personal", "birth", "category", "description", "unknown"]

WITHHELD = re.compile(r"\((?:ids|[\d,]+ values?) withheld\)")
UNMATCHED_VALUE = "extract_value_unmatched"

_TIME_FIELDS = ("time", "end", "entry", "exit", "birth_date", "death_time")
# A header is put in lower case with `_` between its words. The first meaning that fits it holds.
_MEANINGS: tuple[tuple[HeaderMeaning, str], ...] = (
    ("category", r"(type|class|category|status|kind|flag|group|concept(_?(id|name|code))?|source_value|item_?id)$"),
    ("birth", r"birth_?(da|time)|date_?of_?birth|(^|_)dob(_|$)"),
    (
        "personal",
        r"(sur|fore|first|last|given|family|middle|maiden|full|nach|vor)_?name|^(first|last|maiden|nom|prenom)$"
        r"|(^|_)(patient|person|subject|member|pat|bene|nhs|national|tax)_?(id|no|nr|num|number|code|key|name)?$"
        r"|(^|_)(ssn|mrn|bsn|cpr|chi|zip|notes?|comments?|remarks?)(_|$)"
        r"|passport|phone|e_?mail|address|(post|postal|zip)_?code|free_?text|narrative",
    ),
    ("unknown", r"(_id|_no|_nr|_num|_key|number|text|date|time)$"),
    (
        "category",
        r"(^|_)(drug|medication|medicine|ingredient|substance|product|atc|ndc|rxnorm|bnf|icd|snomed|loinc|cpt|hcpcs"
        r"|opcs|drg|diagnos|dx|condition|procedure)|(^|_)(sex|gender|state|region|ward|site|department|specialty"
        r"|service|route|unit|(read|event|reason|lab|test|item)_?code)(_name)?$|^code$",
    ),
    ("description", r"description$"),
)


def header_meaning(header: str, *, of_patients: bool) -> HeaderMeaning:
    """What a column's header says of its values. A bare `name` or `code` in the patients table is the patient's."""
    words = "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header).casefold()))
    if of_patients and words in ("name", "code"):
        return "personal" if words == "name" else "unknown"
    if re.fullmatch(r"(person|provider|location)_source_value", words):
        return "personal"
    return next((meaning for meaning, pattern in _MEANINGS if re.search(pattern, words)), "unknown")


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _tables(path: str, part: Any) -> Iterator[tuple[str, ExtractJson]]:
    """Each entry of a part and all that are linked to it, with its path."""
    for k, entry in enumerate(_as_list(part)):
        if isinstance(entry, dict):
            own_path = f"{path}[{k}]" if isinstance(part, list) else path
            yield own_path, entry
            yield from _tables(f"{own_path}.linked", entry.get("linked"))


def _tested_columns(extract: ExtractJson) -> Iterator[tuple[str, ExtractJson, str, dict[str, Any]]]:
    """Each column of any `where` or `any_of`, after its table's path and entry, and with its tests."""
    for name, given in extract.items():
        is_named = name in ("streams", "covariates")
        parts = (
            [(f"{name}.{printable(key)}", part) for key, part in (given or {}).items()] if is_named else [(name, given)]
        )
        for path, entry in (each for own_path, part in parts for each in _tables(own_path, part)):
            for where in (entry.get("where") or {}, *(entry.get("any_of") or ())):
                yield from ((path, entry, column, tests) for column, tests in where.items())


def _is_named_as(column: str, part: ExtractJson, fields: tuple[str, ...]) -> bool:
    names = [name for field in fields for name in _as_list(part.get(field)) if name]
    named = [re.sub(r"[\W_]", "", name.casefold()) for name in (column, *names)]
    return named[0] in named[1:]


def with_values_withheld(extract: ExtractJson, identifies: Callable[[str, str], bool]) -> ExtractJson:
    """Put a count in place of each list of values, where `identifies(path, column)` says that they could.

    A bound such as a least dose or date stays, unless it is on an id or picks out a single value.
    """
    shown = deepcopy(extract)
    for path, entry, column, tests in _tested_columns(shown):
        if not identifies(path, column):
            continue
        is_id = _is_named_as(column, entry, ("id", "on")) or header_meaning(column, of_patients=False) == "personal"
        keeps_bounds = not is_id and tests.get("min") != tests.get("max")
        for test, values in tests.items():
            if not (keeps_bounds and test in ("min", "max")):
                tests[test] = _counted(values)
    return shown


def _counted(values: Any) -> Any:
    every = _as_list(values)
    harmless = [
        each for each in every if isinstance(each, bool | None) or (isinstance(each, str) and WITHHELD.fullmatch(each))
    ]
    if not (count := len(every) - len(harmless)):
        return values
    words = f"({count:,} value{'s' * (count > 1)} withheld)"
    return [*harmless, words] if harmless else words


def unmatched_message(path: str, values: str, *, of_in: bool) -> str:
    return f"In `{path}`, {values} {'chose' if of_in else 'left out'} no row. Check for a mistake."


def screened_by_headers(extract: ExtractJson | None, warnings: list[Notice]) -> tuple[ExtractJson | None, list[Notice]]:
    """Screen an extract that was stored unscreened, and the warnings that quote it.

    Its tables are gone, so values stay only under a header that is known to hold drugs, codes or categories.
    """
    if extract is None:
        return None, warnings

    def identifies(name: str, column: str) -> bool:
        part = extract[name]
        meaning, tests = header_meaning(column, of_patients=name == "patients"), part["where"][column]
        is_search = meaning == "description" and not (tests.get("in") or tests.get("not_in"))
        return _is_named_as(column, part, ("id", *_TIME_FIELDS)) or not (meaning == "category" or is_search)

    shown = with_values_withheld(extract, identifies)
    quotable = tuple(
        f"In `extract.{name}.where.{column}.{test}`, "
        for name, part in extract.items()
        for column in (part or {}).get("where") or {}
        for test in ("in", "not_in")
        if not identifies(name, column)
    )

    def screened(notice: Notice) -> Notice:
        if notice.code != UNMATCHED_VALUE or notice.message.startswith(("In `extract.omop.", *quotable)):
            return notice
        path = notice.message.removeprefix("In `").partition("`, ")[0]
        message = unmatched_message(path, "some values", of_in=path.endswith(".in"))
        return notice.model_copy(update={"message": message})

    return shown, list(map(screened, warnings))
