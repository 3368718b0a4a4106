"""What changed between two runs of a label, so that an alert needs no memory."""

import json
from dataclasses import dataclass
from typing import Literal, Self

from perr.app.store.lookup import Row
from perr.app.stored_results import open_result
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
    differs: dict[Change, bool] = {
        "conclusion": previous.recommendation.conclusion != run.recommendation.conclusion,
        "verdict": _verdict(previous) != _verdict(run),
        "design": _design(previous) != _design(run),
        "extract": not _same_extract(previous, run),
    }
    return [change for change, found in differs.items() if found]


def _verdict(run: Run) -> str | None:
    return run.recommendation.verdict.status if run.recommendation.verdict else None


def _design(run: Run) -> object:
    def without_names(part: object) -> object:
        if isinstance(part, dict):
            return {field: without_names(value) for field, value in part.items() if field not in _NAMES}
        return list(map(without_names, part)) if isinstance(part, list) else part

    return without_names(run.result.provenance.design.model_dump())


def _same_extract(previous: Run, run: Run) -> bool:
    """An extract that says `today` stays the same from day to day."""
    if previous.job.extract_fingerprint and run.job.extract_fingerprint:
        return bool(previous.job.extract_fingerprint == run.job.extract_fingerprint)
    # An uploaded or older extract is known only from its result, where `today` has become the day of the job.
    shown = [json.dumps(each.result.provenance.extract, sort_keys=True) for each in (previous, run)]
    days = [f'"{each.job.created_at.astimezone().date()}"' for each in (previous, run)]
    return shown[0] == shown[1] or shown[0].replace(days[0], '"today"') == shown[1].replace(days[1], '"today"')
