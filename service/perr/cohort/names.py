"""What the parts of a cohort are called. Letter case and spacing never matter."""

import re
import unicodedata

EVENTS = "events"  # The stream that every cohort has

# The times that a patient may have, beside entry, exit and treatment_start, and the headers that each is known by.
# Subsetting, the digest, storage, JSON and files all follow this table. New ones go last, which keeps old digests.
OPTIONAL_TIMES = {
    "death_time": ("death_time", "death_date", "date_of_death", "dod"),
    "treatment_end": (
        *("treatment_end", "treatment_end_date", "treatment_end_time", "treatment_stop", "treatment_stop_date"),
        *("trt_end", "tx_end", "exposure_end", "exposure_end_date"),
    ),
    "comparator_start": ("comparator_start", "comparator_start_date", "comparator_start_time", "comparator_date"),
    "comparator_end": (
        *("comparator_end", "comparator_end_date", "comparator_end_time", "comparator_stop", "comparator_stop_date"),
    ),
}


def covariate_name(header: str) -> str:
    """`Cancer Type` and `cancer_type` name the same covariate."""
    return "_".join(unicodedata.normalize("NFC", header).lower().split())


def letters_of(header: str) -> str:
    """`Patient ID`, `PatientId` and R's `patient.id` all give `patientid`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def optional_time_named(header: str) -> str | None:
    """The optional time that a column with this header holds."""
    letters = letters_of(header)
    return next((name for name, headers in OPTIONAL_TIMES.items() if letters in map(letters_of, headers)), None)
