"""What columns are called. Letter case and spacing never matter."""

import re
import unicodedata
from difflib import get_close_matches

MAX_NAME_LENGTH = 200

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
TREATED_NAMES = ("treated", "treatment", "trt", "on_treatment", "exposed", "exposure")
DEATH_NAMES = ("death_time", "death_date", "date_of_death", "dod")
TIME_FIELDS = ("entry", "exit", "treatment_start", "time")
OPTIONAL_TIME_FIELDS = (
    "death_time",
    "end",
    "start",
    "stop",
)  # What cannot be read in these is a warning, never an error.
_DEATH_PARTS = r"death|dead(?!l)|(?<!stu)died|deceas|^dod|dod$|dth(d|$)|deces|sterbe|todes|overl[ie]|fallec|obito"
_TELLING_PARTS = {
    "entry": r"entry|enrol|(obs|fu|followup|study).*(start|begin)",
    "treatment_start": r"treat|trt|^tx|^rx|therap|expos|index(date|time|day)",
    "match_set": r"match|pair|subclass",
}


def covariate_name(header: str) -> str:
    """`Cancer Type` and `cancer_type` name the same covariate."""
    return "_".join(unicodedata.normalize("NFC", header).lower().split())


def letters_of(header: str) -> str:
    """`Patient ID`, `PatientId` and R's `patient.id` all give `patientid`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def resembles(header: str, field: str) -> bool:
    """Whether a column that was not recognised may have been meant as this optional field."""
    letters = letters_of(header)
    known = [letters_of(name) for name in PATIENT_FIELDS[field]]
    return bool(re.search(_TELLING_PARTS[field], letters) or get_close_matches(letters, known, 1, 0.8))


def names_death(header: str) -> bool:
    return letters_of(header) in map(letters_of, DEATH_NAMES)


def resembles_death(header: str) -> bool:
    letters = letters_of(header)
    return bool(re.search(_DEATH_PARTS, letters)) and not re.search("age|cause|icd|risk|score|place", letters)


def printable(name: str) -> str:
    """A user's name for a file, field or column, made safe and short enough for a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in name[:MAX_NAME_LENGTH])
    return shown + ("..." if len(name) > MAX_NAME_LENGTH else "")
