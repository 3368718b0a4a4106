"""What tables and columns are likely to be, by their names. A person confirms every guess before it is used."""

import re
from collections.abc import Iterable, Sequence

from perr.cohort.names import OPTIONAL_TIMES, letters_of
from perr.inputs.options import FileFormat
from perr.inputs.parsing.names import ID_NAMES, MEASURE_FIELDS, STREAM_FIELDS, resembles, resembles_death
from perr.inputs.preview.model import ColumnPreview, Guesses, NamedColumn, PreviewKind, RecognisedColumns, TablePreview
from perr.inputs.shapes.layouts import event_layout, long_layout, patient_layout, stream_layout

# Each lists its patterns from the most to the least telling. Beside `patient_id`, an `id` is the row's own.
_ID = (
    "^(subject|patient)reference$",
    *(f"^{letters_of(name)}$" for name in (*ID_NAMES[1:], "id")),
    "patient|person|subject|member",
    "id$|no$|number$",
)
_TREATMENT = ("treat|trt|^tx|^rx|therap|expos", "refer|index")
_START = ("entry|enrol|regist", "start|begin|admi[ts]|first|from")
_END = ("exit|censor", "^end|(?<!att)end($|d[at]|time)|stop|disch|last|until|left|to$")
_TIME = ("event", "start|begin|admi[ts]", "date|time|day|when")
_CATEGORY = (
    "^(drug|procedure|condition|visit)conceptid$|^cohortdefinitionid$",
    "class",
    "^(description|drug|medication|service)$|(drug|medication)name",
    "type|kind|categ|depart|descr",
)
_COUNT = ("^(event)?count$", "^(n|num|number|numberof)events$")
_AMOUNT = ("^(event)?amount$", "cost|charge|paid|price")
_FEWEST_TIMES = 20
_PARTS = {
    "observation": ("enrol|payertrans|observationperiod", "regist|coverage|eligib|spell"),
    "treatment": ("medic|prescri|drug", "refer|treat|therap", "procedure|order"),
    "events": ("encounter|visit", "admiss|event|attend|emergenc"),
    "patients": ("^(patients?|persons?|people)$", "patient|person|demograph|member"),
}


def _best(patterns: Sequence[str], names: Iterable[str]) -> str | None:
    letters = {name: letters_of(name.rpartition("/")[2]) for name in names}
    return next((name for pattern in patterns for name in letters if re.search(pattern, letters[name])), None)


def recognised_columns(headers: Sequence[str]) -> RecognisedColumns:
    layouts = {"patients": patient_layout, "events": event_layout, "streams": stream_layout, "long": long_layout}
    found = {name: layout(FileFormat()).candidates(headers) for name, layout in layouts.items()}
    for part, fields in (("patients", OPTIONAL_TIMES), ("long", OPTIONAL_TIMES | MEASURE_FIELDS)):
        for field in fields.keys() - {"death_time"}:  # An upload finds these among the covariates.
            found[part][field] = [
                k for k, each in enumerate(headers) if letters_of(each) in map(letters_of, fields[field])
            ]
    return RecognisedColumns(
        **{
            name: {field: headers[columns[0]] for field, columns in fields.items() if len(columns) == 1}
            for name, fields in found.items()
        }
    )


def _may_be_times(column: ColumnPreview, kind: str) -> bool:
    """Numbers with few values are flags or counts, such as `treated` or `admissions`."""
    if column.holds == "number":
        return kind == "number" and (column.distinct is None or column.distinct >= _FEWEST_TIMES)
    return column.holds in (kind, "nothing")


def telling_paths(columns: Sequence[ColumnPreview]) -> list[ColumnPreview]:
    """The columns of JSON Lines with the shortest paths first, and without those that only name a vocabulary."""
    telling = [each for each in columns if not re.search(r"(^|\.)(system|url|meta|resourceType)(\.|$)", each.header)]
    return sorted(telling, key=lambda column: column.header.count("."))


def suggested_columns(columns: Sequence[ColumnPreview]) -> Guesses:
    named = [column for column in columns if column.header]
    found = {"id": _best(_ID, [column.header for column in named if column.holds != "date"])}
    kind = "date" if any(column.holds == "date" for column in named) else "number"
    times = [column.header for column in named if _may_be_times(column, kind) and column.header != found["id"]]

    def take(field: str, header: str | None) -> None:
        found[field] = header
        if header:
            times.remove(header)

    take("birth_date", _best(("birth|dob",), times) if kind == "date" else None)
    take("death_time", next(filter(resembles_death, times), None))
    for field in ("comparator_end", "comparator_start", "treatment_end"):
        take(field, next((header for header in times if resembles(header, field)), None))
    take("exit", _best(_END, times))
    found["end"] = found["exit"] or found["treatment_end"]
    found["time"] = _best(_TIME, times) or (times[0] if times and kind == "date" else None)
    take("treatment_start", _best(_TREATMENT, times))
    take("entry", _best(_START, times))
    numbers = [column.header for column in named if column.holds == "number" and column.header not in found.values()]
    found["count"], found["amount"] = _best(_COUNT, numbers), _best(_AMOUNT, numbers)

    listed = [column for column in named if column.common and column.header not in found.values()]
    words = sorted((column for column in listed if column.holds == "text"), key=lambda column: column.distinct or 0)
    found["category"] = _best(_CATEGORY, [column.header for column in listed]) or next(
        (column.header for column in words if 1 < (column.distinct or 0) < column.filled / 2), None
    )
    return {field: header for field, header in found.items() if header}


def suggested_by_names(columns: Sequence[NamedColumn]) -> Guesses:
    """For a table whose rows were not read."""
    unread: dict[str, object] = {"filled": 0, "distinct": None, "common": [], "first_day": None, "last_day": None}
    found = suggested_columns([ColumnPreview(**dict(column) | unread) for column in columns])
    others = [column.header for column in columns if column.holds != "date" and column.header not in found.values()]
    return found | ({"category": category} if (category := _best(_CATEGORY, others)) else {})


def guess_parts(tables: Sequence[TablePreview]) -> tuple[PreviewKind, Guesses]:
    names = [table.name for table in tables]
    streams = [each.name for each in tables if STREAM_FIELDS.keys() <= each.recognised.streams.keys()][-1:]
    streams = streams if len(tables) > 1 else []
    if len(tables) - len(streams) <= 2 and all(len(table.uploads) == 1 for table in tables):
        names = [name for name in names if name not in streams]
        ready = [
            each.name
            for each in tables
            if each.name in names and {"exit", "treatment_start"} <= {*each.suggested, *each.recognised.long}
        ]
        patients = ready[0] if ready else _best(_PARTS["patients"], names) or names[0]
        names.remove(patients)
        others = {part: found[0] for part, found in (("events", names), ("streams", streams)) if found}
        return "cohort", {"patients": patients} | others
    return guess_raw_parts(names)


def guess_raw_parts(tables: Sequence[str]) -> tuple[PreviewKind, Guesses]:
    names = list(tables)
    is_omop = _best(("^person$",), names) and _best(("^observationperiod$",), names)
    parts = {}
    for part, patterns in _PARTS.items():
        if name := _best(patterns, names):
            parts[part] = name
            names.remove(name)
    return "omop" if is_omop else "tables", parts
