"""How much the answer owes to one random matching."""

from collections import Counter
from statistics import median

from service.cohort.model import Cohort
from service.design import Design
from service.method.matching import match
from service.method.original import original_perr
from service.method.progress import StageProgress
from service.method.strategy import fit_perr, run_strategy
from service.method.timeline import Timeline
from service.result import DeltaChoice, Spread, Stability


def repeat_matching(cohort: Cohort, timeline: Timeline, design: Design, progress: StageProgress) -> Stability:
    """Redo matching, detection and correction. Repeat r is the analysis that seed + r would give."""
    repeats = design.matching.repeats
    no_bootstrap = design.model_copy(update={"bootstrap": 0})
    hrs: dict[str, list[float | None]] = {name: [] for name in ("headline", "original", "cox", "ag", "corrected")}
    deltas: Counter[float | None] = Counter()
    for repeat in range(repeats):
        progress(repeat / repeats)
        strategy = run_strategy(timeline, match(cohort, timeline, design.matching, design.seed + repeat).sets, design)
        hrs["headline"].append(strategy.headline.hr)
        hrs["original"].append(original_perr(strategy.periods, no_bootstrap)[0].perr.hr)
        hrs["cox"].append(fit_perr(strategy.periods, design, first_only=True).perr.hr)
        hrs["ag"].append(strategy.ag.perr.hr)
        hrs["corrected"].append(strategy.corrected.perr.hr if strategy.corrected else None)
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
