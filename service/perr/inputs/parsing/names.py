"""What columns are called. Letter case and spacing never matter."""

import re
from difflib import get_close_matches

from perr.cohort.names import OPTIONAL_TIMES, letters_of

# The first name of each field is its own, and wins over the others when a file has both.
ID_NAMES = ("id", "patient_id", "person_id", "subject_id", "pat_id", "pid", "patient", "usubjid", "mrn")
PATIENT_FIELDS = {
    "id": ID_NAMES,
    "entry": (
        *("entry", "entry_date", "entry_time", "start", "start_date", "start_time"),
        *("observation_start", "observation_start_date", "follow_up_start", "enrolment_date"),
        "enrollment_date",
    ),
    "exit": (
        *("exit", "exit_date", "exit_time", "end", "end_date", "end_time", "stop", "stop_date"),
        *("observation_end", "observation_end_date", "follow_up_end"),
    ),
    "treatment_start": (
        *("treatment_start", "treatment_start_date", "treatment_start_time", "treatment_date"),
        *("treatment_time", "trt_start", "tx_start", "exposure_start", "exposure_start_date"),
    ),
    "match_set": ("match_set", "match_set_id", "matched_set", "match_id", "pair_id"),
}
EVENT_FIELDS = {
    "id": ID_NAMES,
    "time": (
        *("time", "event_time", "event_date", "event_datetime", "date", "datetime", "start_date"),
        *("visit_date", "admission_date"),
    ),
}
OPTIONAL_EVENT_FIELDS = {
    "end": ("end", "end_date", "discharge_date"),
    # Counting-process rows
    "start": ("tstart", "start", "start_time", "time1"),
    "stop": ("tstop", "stop", "stop_date", "stop_time", "end_time", "time2"),
    "status": ("status", "event", "event_status", "event_flag", "is_event", "outcome"),
}
MEASURE_FIELDS = {"count": ("count", "event_count"), "amount": ("amount", "event_amount")}
STREAM_FIELDS = EVENT_FIELDS | {"stream": ("stream", "stream_name")}
TREATED_NAMES = ("treated", "treatment", "trt", "on_treatment", "exposed", "exposure")
TIME_FIELDS = ("entry", "exit", "treatment_start", "time")
# What cannot be read in these is a warning, never an error.
OPTIONAL_TIME_FIELDS = (*OPTIONAL_TIMES, "end", "start", "stop")
OPTIONAL_NUMBER_FIELDS = (*OPTIONAL_TIME_FIELDS, *MEASURE_FIELDS)
_DEATH_PARTS = r"death|dead(?!l)|(?<!stu)died|deceas|^dod|dod$|dth(d|$)|deces|sterbe|todes|overl[ie]|fallec|obito"
_TREATMENT = "(treat|trt|tx|rx|therap|expos|drug|medic|prescr)"
_END = "((?<!sp)(?<!dep)(?<!att)end(?!er)|stop|until|lastd)"
_TELLING_PARTS = {
    "entry": r"entry|enrol|(obs|fu|followup|study).*(start|begin)",
    "treatment_start": r"treat|trt|^tx|^rx|therap|expos|index(date|time|day)",
    "match_set": r"match|pair|subclass",
    "treatment_end": rf"^(?!.*compar)({_TREATMENT}.*{_END}|{_END}.*{_TREATMENT}|discontinu|lastdose)",
    "comparator_start": rf"^(?!.*{_END})(compar|(other|control|second|alternative){_TREATMENT})",
    "comparator_end": rf"compar.*{_END}|{_END}.*compar",
}


def resembles(header: str, field: str) -> bool:
    """Whether a column that was not recognised may have been meant as this optional field."""
    letters = letters_of(header)
    if field in OPTIONAL_TIMES:  # Their headers are so like each other's that only a near spelling tells.
        return bool(
            re.search(_TELLING_PARTS[field], letters) or get_close_matches(letters, [letters_of(field)], 1, 0.9)
        )
    known = [letters_of(name) for name in PATIENT_FIELDS[field]]
    return bool(re.search(_TELLING_PARTS[field], letters) or get_close_matches(letters, known, 1, 0.8))


def resembles_death(header: str) -> bool:
    letters = letters_of(header)
    return bool(re.search(_DEATH_PARTS, letters)) and not re.search("age|cause|icd|risk|score|place", letters)
