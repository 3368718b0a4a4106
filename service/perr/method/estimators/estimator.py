"""What perr must know of an estimator, so that the report, the flat rows, commands and studies can all use it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.progress import StageProgress
from perr.method.strategy import PaperFit
from perr.method.timeline import Timeline
from perr.method.within_patient.fit import WithinPatientFit
from perr.result import Diagnostic, Estimate, EstimatorKey, Notice, Result


class Fit(Protocol):
    """An estimator's field of `Estimates`."""

    perr: Estimate


@dataclass(frozen=True)
class FitInputs:
    """What every estimator is given. It may add to `warnings`."""

    cohort: Cohort
    design: Design
    strategy: PaperFit
    within_patient: WithinPatientFit | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    intervals: bool = True  # A rematching needs only the HRs.

    @property
    def timeline(self) -> Timeline:
        return self.strategy.periods.timeline


@dataclass(frozen=True)
class Estimator:
    key: EstimatorKey
    label: str
    gloss: str  # A few words under the label
    fit: Callable[[FitInputs, StageProgress], Fit | None]  # None where it does not apply
    reported: bool = True  # If not, it is only in the JSON, the flat rows, the data frame and studies.
    wanted: Callable[[Design], bool] = lambda _: True
    stage: str | None = None  # A job's progress has a stage for each slow estimator,
    cost: Callable[[Design], float] = lambda _: 1  # and gives it this share of the time.
    stands_in: EstimatorKey | None = None  # In a study, this counts for it where it does not apply.

    def found_in(self, result: Result) -> Fit | None:
        fit: Fit | None = getattr(result.estimates, self.key)
        return fit
