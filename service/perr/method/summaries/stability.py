"""How much the answer owes to one random matching."""

from collections import Counter
from statistics import median

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.estimators import ESTIMATORS
from perr.method.estimators.estimator import FitInputs
from perr.method.matching.draw import match
from perr.method.progress import StageProgress, silent
from perr.method.strategy import PaperFit, run_strategy
from perr.method.timeline import Timeline
from perr.result import DeltaChoice, Spread, Stability


def repeat_matching(
    cohort: Cohort, timeline: Timeline, design: Design, first: PaperFit, repeats: int, progress: StageProgress
) -> Stability:
    """Redo matching, detection and correction. Repeat r is the analysis that seed + r would give."""
    no_bootstrap = design.model_copy(update={"bootstrap": 0})
    matched = {key: each for key, each in ESTIMATORS.items() if key in Stability.model_fields}
    hrs: dict[str, list[float | None]] = {name: [] for name in ("headline", *matched)}
    deltas: Counter[float | None] = Counter()
    for repeat in range(repeats):
        progress(repeat / repeats)
        strategy = first
        if repeat:
            sets = match(cohort, timeline, design, design.seed + repeat)
            strategy = run_strategy(timeline, sets, design, intervals=False)
        hrs["headline"].append(strategy.headline.hr)
        for key, each in matched.items():
            fit = each.fit(FitInputs(cohort, no_bootstrap, strategy, intervals=False), silent)
            hrs[key].append(fit.perr.hr if fit else None)
        deltas[strategy.edt.delta] += 1
    return Stability(
        repeats=repeats,
        deltas=[DeltaChoice(delta=delta, repeats=deltas[delta]) for delta in sorted(deltas, key=lambda d: d or 0)],
        **{name: _spread(values) for name, values in hrs.items()},
    )


def _spread(values: list[float | None]) -> Spread:
    known = [value for value in values if value is not None]
    if not known:
        return Spread(median=None, min=None, max=None, repeats=0)
    return Spread(median=median(known), min=min(known), max=max(known), repeats=len(known))
