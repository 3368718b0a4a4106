"""A cohort as JSON."""

from collections import defaultdict
from collections.abc import Callable
from difflib import get_close_matches
from itertools import chain, islice
from typing import Annotated, Any, NotRequired

from pydantic import BaseModel, ConfigDict, Field, SkipValidation, model_validator, with_config
from typing_extensions import TypedDict

from perr.cohort.model import Cohort
from perr.cohort.names import OPTIONAL_TIMES, covariate_name
from perr.errors import MAX_LISTED_PROBLEMS, MAX_NAME_LENGTH, TooLargeError, printable
from perr.inputs.columns import CohortColumns
from perr.inputs.options import DataUntil, Name
from perr.inputs.parsing.json_columns import COVARIATE, LABEL, TIME, UNSTORABLE, containers, json_column
from perr.inputs.payload_records import event_columns, stream_columns
from perr.inputs.problems import Column, Place, ProblemCollector, check_count
from perr.inputs.validation import validate
from perr.json_input import problems_from_validation
from perr.limits import Limits

__all__ = ["CohortPayload", "PatientPayload", "cohort_from_payload", "problems_from_validation"]

Time = Annotated[float | str, Field(description="A number, or a date such as 2020-12-31")]
Numbers = list[float | str | None] | None

_EXAMPLE: Any = {
    "patients": [
        {
            "id": "a17",
            "entry": "2019-03-01",
            "exit": "2020-06-30",
            "treatment_start": "2019-11-12",
            "events": ["2019-10-30", "2020-01-08"],
            "covariates": {"sex": "F", "age": 63},
        },
        {
            "id": "b02",
            "entry": "2019-01-15",
            "exit": "2020-08-31",
            "events": ["2019-06-04", "2020-02-19"],
            "covariates": {"sex": "F", "age": 61},
        },
    ]
}


@with_config(ConfigDict(extra="forbid"))
class StreamPayload(TypedDict):
    """One patient's records in a stream. The other lists are as long as `times`."""

    times: NotRequired[list[Time] | None]
    ends: NotRequired[list[Time | None] | None]
    counts: NotRequired[Numbers]
    amounts: NotRequired[Numbers]


@with_config(ConfigDict(extra="forbid"))
class PatientPayload(TypedDict):
    id: Annotated[str | int, Field(description="Text or a whole number; `007` is not `7`")]
    entry: NotRequired[Annotated[Time | None, Field(description="Start of observation; for numbers, 0 if absent")]]
    exit: NotRequired[Annotated[Time | None, Field(description="End of observation; required but for `data_until`")]]
    treatment_start: NotRequired[Annotated[Time | None, Field(description="Null if never treated")]]
    events: NotRequired[list[Time] | None]
    event_ends: NotRequired[
        Annotated[list[Time | None] | None, Field(description="When each event ended; as long as `events`")]
    ]
    event_counts: NotRequired[Annotated[Numbers, Field(description="How many events each time stands for; 0 is none")]]
    event_amounts: NotRequired[Annotated[Numbers, Field(description="Such as each event's cost")]]
    streams: NotRequired[
        Annotated[
            dict[str, list[Time] | StreamPayload | None] | None,
            Field(description="Other dated records by name, such as admissions: their times, or an object"),
        ]
    ]
    treatment_end: NotRequired[Annotated[Time | None, Field(description="Its last day; null if it has not ended")]]
    comparator_start: NotRequired[Annotated[Time | None, Field(description="The start of another treatment")]]
    comparator_end: NotRequired[Annotated[Time | None, Field(description="Its last day; null if it has not ended")]]
    death_time: NotRequired[Annotated[Time | None, Field(description="Ends follow-up, if it is before `exit`")]]
    covariates: NotRequired[dict[str, float | str | bool | None] | None]
    match_set: NotRequired[Annotated[str | int | None, Field(description="For `matching.use_given_sets`")]]


_FIELDS = frozenset(PatientPayload.__annotations__)


class CohortPayload(BaseModel):
    """Patients with their events. Times are all numbers or all dates."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [_EXAMPLE]})

    # cohort_from_payload checks these by column: pydantic would build an error for every single fault.
    patients: SkipValidation[Annotated[list[PatientPayload], Field(min_length=1)]] = Field(repr=False)
    data_until: DataUntil | None = None
    text_covariates: list[Name] = Field(default=[], max_length=200, description="Covariates to keep as written")

    @model_validator(mode="before")
    @classmethod
    def _is_not_keyed_by_id(cls, data: object) -> object:
        # Naming each unknown field would then quote ids.
        if isinstance(data, dict) and ("patients" not in data or len(data) > MAX_LISTED_PROBLEMS):
            raise ValueError("must be an object with the field `patients`, a list")
        return data


def cohort_from_payload(payload: CohortPayload, *, limits: Limits, path: str = "", use_up: bool = False) -> Cohort:
    """`path` says where the cohort is in the request, as in `cohort.`. `use_up` empties it, to save memory."""
    collector = ProblemCollector()
    columns = _columns(payload, limits, path, collector)
    if use_up:
        payload.patients.clear()
    return validate(columns, None, limits, collector)[0]


def _columns(payload: CohortPayload, limits: Limits, path: str, collector: ProblemCollector) -> CohortColumns:
    root = f"{path}patients"
    submitted: object = payload.patients
    if not isinstance(submitted, list):
        raise Place(root).refusal("must be a list of patients")
    if not submitted:
        raise Place(root).refusal("has no patients")
    check_count(Place(root), len(submitted), limits.max_patients, "patients")
    patients = containers(submitted, dict, lambda row: Place(f"{root}[{row}]"), collector, optional=False)
    collector.raise_problems()
    _refuse_unknown_fields(patients, root, collector)

    def place(name: str) -> Callable[[int], Place]:
        return lambda row: Place(f"{root}[{row}].{name}")

    def field(name: str) -> list[Any]:
        return [patient.get(name) for patient in patients]

    events = event_columns(patients, root, limits, collector)
    covariates = containers(field("covariates"), dict, place("covariates"), collector)
    covariates = covariates if any(covariates) else []
    columns = CohortColumns(
        id=json_column(field("id"), LABEL, place("id"), collector),
        entry=json_column(field("entry"), TIME, place("entry"), collector),
        exit=json_column(field("exit"), TIME, place("exit"), collector),
        treatment_start=json_column(field("treatment_start"), TIME, place("treatment_start"), collector),
        match_set=json_column(field("match_set"), LABEL, place("match_set"), collector),
        covariates=_covariate_columns(covariates, root, limits, collector),
        events=events,
        streams=stream_columns(patients, root, limits, collector),
        optional_times={name: json_column(field(name), TIME, place(name), collector) for name in OPTIONAL_TIMES},
        data_until=payload.data_until,
        text_covariates=tuple(map(covariate_name, payload.text_covariates)),
    )
    for position, name in enumerate(columns.text_covariates):
        if name not in columns.covariates:
            collector.extend([Place(f"{path}text_covariates[{position}]").problem("is not a covariate of any patient")])
    return columns


def _refuse_unknown_fields(patients: list[dict[str, Any]], root: str, collector: ProblemCollector) -> None:
    if all(map(_FIELDS.issuperset, patients)):
        return
    unknown = ((row, name) for row, fields in enumerate(patients) for name in fields if name not in _FIELDS)
    listed = []
    for row, name in islice(unknown, MAX_LISTED_PROBLEMS):
        close = get_close_matches(printable(name).lower(), sorted(_FIELDS), 1)
        hint = f"did you mean `{close[0]}`?" if close else "a covariate belongs in `covariates`"
        listed.append(Place(f"{root}[{row}].{printable(name)}").problem(f"is not a known field; {hint}"))
    collector.extend(listed, len(listed) + sum(1 for _ in unknown))


def _covariate_columns(
    covariates: list[dict[str, Any]], root: str, limits: Limits, collector: ProblemCollector
) -> dict[str, Column]:
    spellings = defaultdict(list)
    keys = dict.fromkeys(chain.from_iterable(covariates))
    check_count(Place(root), len(keys), limits.max_covariates, "covariates")
    # A covariate that one patient has takes a cell for every patient.
    if len(keys) * len(covariates) > limits.max_json_bytes:
        raise TooLargeError(f"{root} is too many patients and covariates for JSON. Upload the cohort as files.")
    for key in keys:
        spellings[covariate_name(key)].append(key)
    columns = {}
    for name, (key, *others) in spellings.items():

        def place(row: int, key: str = key) -> Place:
            return Place(f"{root}[{row}].covariates.{printable(key)}")

        if others or not 0 < len(name) <= MAX_NAME_LENGTH or UNSTORABLE.search(name):
            wrong = others[0] if others else key
            detail = f"must have a name of 1 to {MAX_NAME_LENGTH} ordinary characters"
            if others:
                detail = f"differs from `{printable(key)}` only in letter case or spacing; keep one spelling"
            row = next(row for row, values in enumerate(covariates) if wrong in values)
            collector.extend([place(row, wrong).problem(detail)])
        else:
            columns[name] = json_column([values.get(key) for values in covariates], COVARIATE, place, collector)
    return columns
