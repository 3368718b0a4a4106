"""What changed between two runs of a label, so that an alert needs no memory."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

from perr.app.fingerprints import unordered
from perr.app.store.lookup import Row
from perr.app.stored_results import open_result
from perr.cohort.names import covariate_name
from perr.result import Recommendation, Result

Change = Literal["conclusion", "verdict", "design", "extract"]

CHANGED = "What differs from the label's run before. The first two are the recommendation's"

_NAMES = {"treatment_name", "outcome_name", "comparator_name", "amount_name"}


@dataclass(frozen=True)
class Run:
    """An analysis that succeeded."""

    job: Row
    result: Result

    @classmethod
    def of(cls, job: Row, stored_result: str) -> Self:
        return cls(job, open_result(stored_result))

    @property
    def recommendation(self) -> Recommendation:
        assert self.result.recommendation is not None
        return self.result.recommendation


def changes(previous: Run | None, run: Run) -> list[Change]:
    """Which estimator is recommended does not count, since that flips where both give the same answer."""
    if previous is None:
        return []
    fields = changed_fields(previous, run)
    differs: dict[Change, bool] = {
        "conclusion": previous.recommendation.conclusion != run.recommendation.conclusion,
        "verdict": _verdict(previous) != _verdict(run),
        "design": any(field.startswith("design") for field in fields),
        "extract": any(not field.startswith("design") for field in fields),
    }
    return [change for change, found in differs.items() if found]


def _verdict(run: Run) -> str | None:
    return run.recommendation.verdict.status if run.recommendation.verdict else None


def changed_fields(previous: Run, run: Run) -> list[str]:
    """The design's fields and the extract's parts that differ, as paths. The order of a list does not count."""
    return [*_differing("design", _design(previous), _design(run)), *_changed_in_extract(previous, run)]


def _differing(path: str, first: object, second: object) -> Iterator[str]:
    if isinstance(first, dict) and isinstance(second, dict) and not path.endswith("bands"):
        for name in first:
            yield from _differing(f"{path}.{name}", first[name], second[name])
    elif unordered(first) != unordered(second):
        yield path


def _design(run: Run) -> object:
    """Without the names for sentences, and with those of covariates and streams in one spelling."""

    def essence(part: object) -> object:
        if isinstance(part, dict):
            return {covariate_name(field): essence(value) for field, value in part.items() if field not in _NAMES}
        if isinstance(part, list):
            return list(map(essence, part))
        return covariate_name(part) if isinstance(part, str) else part

    return essence(run.result.provenance.design.model_dump())


def _changed_in_extract(previous: Run, run: Run) -> list[str]:
    """An extract that says `today` stays the same from day to day."""
    are_hashed = previous.job.extract_fingerprint and run.job.extract_fingerprint
    if are_hashed and previous.job.extract_fingerprint == run.job.extract_fingerprint:
        return []
    first, second = _parts(previous), _parts(run)
    if not (first and second):
        return ["extract"] if first or second or are_hashed else []
    # A result shows `today` as the day of its job.
    days = [f'"{each.job.created_at.astimezone().date()}"' for each in (previous, run)]

    def differs(part: str) -> bool:
        was, is_now = (json.dumps(unordered(each.get(part)), sort_keys=True) for each in (first, second))
        return was != is_now and was.replace(days[0], '"today"') != is_now.replace(days[1], '"today"')

    changed = ["source"] if are_hashed and previous.job.source != run.job.source else []
    changed += [f"extract.{part}" for part in first | second if differs(part)]
    return changed or (["extract"] if are_hashed else [])  # The results withhold the values that differ.


def _parts(run: Run) -> dict[str, object]:
    parts: dict[str, object] = dict(run.result.provenance.extract or {})
    if isinstance(omop := parts.pop("omop", None), dict):
        parts |= {f"omop.{name}": part for name, part in omop.items() if name != "concept_names"}
    return parts
