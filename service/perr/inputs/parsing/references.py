"""References in JSON Lines, such as FHIR's `Patient/123`, as the plain ids that they refer to."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from perr.inputs.parsing.lists import SEPARATOR

_STEP = f"[^/{SEPARATOR}]"


def without_type(values: pa.Array, record_type: str | None) -> pa.Array:
    """Only references to this type of record, or to any with None: `Group/7` is not patient 7.

    A server's address before it and a version after it go too, and so does the start of `urn:uuid:123`.
    """
    kind = record_type if record_type and re.fullmatch("[A-Za-z]+", record_type) else "[A-Z][a-z]{2}[A-Za-z]*"
    typed = f"(?:https?://[^{SEPARATOR}]*/)?{kind}/"
    pattern = f"(^|{SEPARATOR})(?:{typed}|urn:uuid:)({_STEP}+)(?:/_history/{_STEP}+)?"
    return pc.replace_substring_regex(values, pattern, r"\1\2")
