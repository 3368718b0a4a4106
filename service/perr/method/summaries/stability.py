"""How much the answer owes to one random matching."""

from collections import Counter
from collections.abc import Callable
from statistics import median

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.estimators import ESTIMATORS
from perr.method.estimators.estimator import FitInputs
from perr.method.matching.draw import match
from perr.method.progress import StageProgress, silent
from perr.method.strategy import PaperFit, run_strategy
from perr.method.threads import begin_in_parallel
from perr.method.timeline import Timeline
from perr.result import DeltaChoice, Spread, Stability

_PATIENTS_AT_ONCE = 2_000_000  # Each rematching takes about 300 bytes a patient.


def begin_rematching(
    cohort: Cohort, timeline: Timeline, design: Design, repeats: int
) -> Callable[[PaperFit, StageProgress], Stability]:
    """Redo matching, detection and correction, on idle threads. Repeat r is the analysis that seed + r would give.

    The function that this returns takes the first matching's fit, and finishes the work.
    """
    no_bootstrap = design.model_copy(update={"bootstrap": 0})

    def figures(strategy: PaperFit) -> dict[str, float | None]:
        inputs = FitInputs(cohort, no_bootstrap, strategy, intervals=False)
        fits = {key: each.fit(inputs, silent) for key, each in ESTIMATORS.items() if key in Stability.model_fields}
        hrs = {str(key): fit.perr.hr if fit else None for key, fit in fits.items()}
        return {"delta": strategy.edt.delta, "headline": strategy.headline.hr, **hrs}

    def rematched(repeat: int) -> dict[str, float | None]:
        sets = match(cohort, timeline, design, design.seed + repeat)
        return figures(run_strategy(timeline, sets, design, intervals=False))

    others = begin_in_parallel(rematched, range(1, repeats), at_once=max(2, _PATIENTS_AT_ONCE // len(timeline)))

    def finish(first: PaperFit, progress: StageProgress) -> Stability:
        found = [figures(first), *others(progress)]
        deltas = Counter(each.pop("delta") for each in found)
        return Stability(
            repeats=repeats,
            deltas=[DeltaChoice(delta=delta, repeats=deltas[delta]) for delta in sorted(deltas, key=lambda d: d or 0)],
            **{name: _spread([each[name] for each in found]) for name in found[0]},
        )

    return finish


def _spread(values: list[float | None]) -> Spread:
    known = [value for value in values if value is not None]
    if not known:
        return Spread(median=None, min=None, max=None, repeats=0)
    return Spread(median=median(known), min=min(known), max=max(known), repeats=len(known))
