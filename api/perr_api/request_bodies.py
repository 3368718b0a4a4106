"""Request bodies for the OpenAPI document. The routes read them by hand, so FastAPI cannot see them."""

from typing import Any

from pydantic import BaseModel

from perr.app.requests import AnalysisRequest, CalibrationRequest, ScheduleRequest
from perr.inputs.extracts.spec import Extract
from perr.inputs.options import FileFormat
from perr.inputs.payload import CohortPayload
from perr.simulation.study import StudyRequest

MODELS: tuple[type[BaseModel], ...] = (
    CohortPayload,
    FileFormat,
    AnalysisRequest,
    ScheduleRequest,
    StudyRequest,
    CalibrationRequest,
)

_ID = "00000000-0000-4000-8000-00000000000{}"
_SMALL_COHORT = {
    "patients": [
        {"id": name, "exit": 365, "treatment_start": start, "events": events, "covariates": {"sex": sex}}
        for name, sex, start, events in [
            ("p1", "F", 150, [20, 75, 131, 210, 340]),
            ("p2", "F", 180, [44, 102, 260]),
            ("p3", "M", 200, [12, 90, 165, 188, 301]),
            ("p4", "M", 170, [66, 140, 233]),
            ("p5", "F", None, [58, 195, 322]),
            ("p6", "F", None, [119, 247]),
            ("p7", "M", None, [31, 152, 280]),
            ("p8", "M", None, [97, 221, 355]),
        ]
    ]
}
_EXTRACT = {
    "patients": {"table": "patients", "id": "patient_id", "birth_date": "birth_date", "covariates": ["sex"]},
    "observation": {"table": "enrolment", "id": "patient_id", "entry": "start_date", "exit": "end_date"},
    "treatment": {
        "table": "referrals",
        "id": "patient_id",
        "time": "referral_date",
        "where": {"service": {"contains": "palliative"}},
    },
    "events": {
        "table": "encounters",
        "id": "patient_id",
        "time": "encounter_date",
        "where": {"class": {"in": ["emergency"]}},
    },
}


def _reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def _json(model: type[BaseModel], examples: dict[str, object]) -> dict[str, Any]:
    named = {name: {"value": value} for name, value in examples.items()}
    return {"application/json": {"schema": _reference(model), "examples": named}}


def _file(description: str) -> dict[str, str]:
    return {"type": "string", "format": "binary", "description": description}


def _form(files: dict[str, str], /, *optional: str, other_files: str = "", **fields: object) -> dict[str, Any]:
    """`optional` names the parts that may be left out, and `other_files` describes those of any other name."""
    parts = {name: _file(text) for name, text in files.items()}
    schema = {
        "type": "object",
        "required": [name for name in (*files, *fields) if name not in optional],
        "properties": {**parts, **fields, "format": _reference(FileFormat) | {"examples": [{}]}},
        "additionalProperties": _file(other_files) if other_files else False,
    }
    encoding = {
        name: {"contentType": "application/json"} for name in (*fields, "format") if name in ("extract", "format")
    }
    return {"multipart/form-data": {"schema": schema, "encoding": encoding}}


def _body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


COHORT = _body(
    _json(CohortPayload, {"Eight made-up patients": _SMALL_COHORT})
    | _form(
        {
            "patients": "id, entry, exit, treatment_start, treatment_end, comparator_start, comparator_end, "
            "death_time, match_set, and covariates",
            "events": "id, time, end, count, amount. Without it, `patients` has a row for each event",
            "streams": "Other dated records: id, stream, time, end, count, amount",
        },
        "events",
        "streams",
    )
)
OMOP = _body(
    _form(
        {name: f"The CDM's `{name}` table" for name in ("person", "observation_period", "cohort", "death")},
        "death",
        treatment_cohort_id={"type": "integer", "description": "The treatment's cohort_definition_id"},
        outcome_cohort_id={"type": "integer", "description": "The event's cohort_definition_id"},
    )
)
EXTRACT = _body(
    _form(
        {"archive": "A zip of the tables, in place of a file for each"},
        "archive",
        other_files="A table, under the name that the extract gives it",
        extract=_reference(Extract) | {"examples": [_EXTRACT]},
    )
)
PREVIEW = _body(
    _form(
        {"archive": "A zip of the tables, in place of `files`"},
        "archive",
        "files",
        files={"type": "array", "items": _file("A table, or a workbook of tables")},
    )
)
ANALYSIS = _body(
    _json(
        AnalysisRequest,
        {
            "Eight made-up patients": {
                "cohort": _SMALL_COHORT,
                "design": {"matching": {"exact": ["sex"]}},
                "label": "first try",
            },
            "A stored cohort": {
                "cohort_id": _ID.format(0),
                "design": {
                    "matching": {"exact": ["sex"], "bands": {"age": 5}},
                    "prior_window": 150,
                    "post_window": 150,
                },
                "label": "palliative care",
            },
            "A database that the operator has named": {"source": "warehouse", "extract": _EXTRACT, "label": "nightly"},
        },
    )
)
_NIGHTLY = {"label": "nightly", "cron": "30 2 * * *", "time_zone": "Europe/London", "source": "warehouse"}
SCHEDULE = _body(
    _json(ScheduleRequest, {"Every night at 02:30": _NIGHTLY | {"extract": _EXTRACT | {"period": {"to": "today"}}}})
)
# As a response model, FastAPI would describe the request's parts anew, by what they give out.
EXAMPLE_RESPONSE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"application/json": {"schema": _reference(AnalysisRequest)}}}
}
SIMULATION = _body(
    _json(
        StudyRequest,
        {
            "The power of 800 patients": {"parameters": {"patients": 800, "hr": 0.7}, "replicates": 100},
            "A scenario of the paper": {"scenario": "T3/d30/t4", "replicates": 20},
        },
    )
)
CALIBRATION = _body(
    _json(
        CalibrationRequest,
        {"Five controls": {"analysis_id": _ID.format(0), "negative_control_ids": [_ID.format(n) for n in range(1, 6)]}},
    )
)
