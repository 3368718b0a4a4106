"""Whatever can be refused in an extract without its tables."""

from collections.abc import Iterable

from perr.cohort.names import covariate_name
from perr.errors import printable, refusal
from perr.inputs.extracts.lists import entries
from perr.inputs.extracts.spec import Extract
from perr.inputs.options import FileFormat
from perr.inputs.parsing.covariates import declared_kinds
from perr.inputs.problems import Place, ProblemCollector, check_count
from perr.inputs.stream_names import stream_names
from perr.limits import Limits

_IN_PLACE_OF_FORMAT = {
    "columns": "own fields, such as `events.time`",
    "sheets": "`table`, with a file for each table",
    "data_until": "`period.to`",
    "join_within": "`observation.join_within`",
    "event_rows": "`events.time` and `events.where`",
    "event_status": "`events.where`",
    "event_counts": "`events.count`",
}
_OMOP_COVARIATES = ("age", "sex", "year_of_birth")


def check_extract(extract: Extract, limits: Limits) -> None:
    format = extract.format or FileFormat()
    for option, instead in _IN_PLACE_OF_FORMAT.items():
        if option in format.model_dump(exclude_defaults=True):
            raise refusal(f"format.{option}", f"does not apply to an extract; use its {instead}")
    columns = _patient_covariates(extract)
    for name, kind in declared_kinds(format).items():
        if name not in columns or kind == "ignore":
            detail = f"has `{printable(name)}`, but may only give the kinds of extract.patients.covariates"
            raise refusal("format.covariates", detail)

    path, parts = ("extract.omop", extract.omop) if extract.omop else ("extract", extract)
    made = [covariate_name(name) for name in parts.covariates or {}]
    place = Place(f"{path}.covariates" if made else "extract.patients.covariates")
    check_count(place, len(columns) + len(made), limits.max_covariates, "covariates")
    _refuse_repeats(made, place)
    given = _OMOP_COVARIATES if extract.omop else (*columns, *["age"] * _has_births(extract))
    if taken := [name for name in made if name in given]:
        raise place.refusal(f"names `{printable(taken[0])}`, which the patients' table gives as well; rename it")
    if not all(name and name.isprintable() for name in made):
        raise place.refusal("needs names of ordinary characters")

    place, collector = Place(f"{path}.streams"), ProblemCollector()
    _refuse_repeats(map(covariate_name, parts.streams or {}), place)
    stream_names(list(parts.streams or {}), lambda _: place, place, limits, collector)
    collector.raise_problems()


def _has_births(extract: Extract) -> bool:
    return any(each.birth_date or each.birth_year for _, each in entries("", extract.patients))


def _patient_covariates(extract: Extract) -> set[str]:
    found = set()
    for path, patients in entries("extract.patients", extract.patients):
        names, place = list(map(covariate_name, patients.covariates)), Place(f"{path}.covariates")
        if "age" in names and _has_births(extract):
            field = "birth_year" if patients.birth_year else "birth_date"
            raise place.refusal(f"names `age`, which `{field}` gives as well; leave one out")
        _refuse_repeats(names, place)
        found.update(names)
    return found


def _refuse_repeats(names: Iterable[str], place: Place) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise place.refusal(f"names `{printable(name)}` twice")
        seen.add(name)
