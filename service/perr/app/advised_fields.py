"""The fields of a request that an error asks its sender to change, so that a page can lead to their controls."""

import re

from perr.design import Design
from perr.inputs.extracts.spec import Extract
from perr.inputs.options import FileFormat
from perr.result.design_fields import fields_in, paths_of

_OF_DESIGN = {"design": paths_of(Design)}
_OF_FILES = {"format": paths_of(FileFormat), "extract": paths_of(Extract)}
_MENDED_IN_THE_RECORDS = re.compile(
    r"nobody_(observed|treated|on_comparator)|no_(comparator|treatment|event)_\w+|\w+_un(readable|usable)"
    r"|invalid_match_sets|times_imprecise"
)
_PLACE = re.compile(r"((?:design|extract|format)(?:[.\[].*?)?): ")


def advised_fields(detail: str, where: str = "design") -> list[str]:
    """As paths such as `design.matching.bands`. A fault in the files or the extract is never mended by the design."""
    parts = _OF_DESIGN if where.startswith("design") else _OF_FILES
    return [f"{part}.{path}" for part, paths in parts.items() for path in fields_in(detail, paths)]


def fields_of_failure(code: str, detail: str) -> list[str]:
    """A job's error is stored as text, which for `invalid_input` has a line for each place and its fault."""
    if code != "invalid_input":
        return advised_fields(detail) + ["cohort"] * bool(_MENDED_IN_THE_RECORDS.fullmatch(code))
    fields: list[str] = []
    for line in detail.splitlines():
        place = _PLACE.match(line)
        fields += [place[1]] if place else advised_fields(line, "extract")
    return list(dict.fromkeys(fields)) or ["cohort"]
