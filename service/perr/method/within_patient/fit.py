"""The whole within-patient analysis: the estimate, what is given with it, and what its checks look at."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from perr.arrays import Floats
from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.fit.wald import student_error
from perr.method.progress import StageProgress, silent
from perr.method.timeline import Timeline
from perr.method.within_patient.comparison import Comparison, change_before_start, compare, main_spans, run_up
from perr.method.within_patient.counts import Spans
from perr.method.within_patient.day_grid import build_day_grid
from perr.method.within_patient.deaths import death_ratio
from perr.method.within_patient.hidden_indication import if_hidden_indication
from perr.method.within_patient.rates import rates_around_start
from perr.method.within_patient.start_model import FittedStarts, WeightedRows, weigh_rows
from perr.method.within_patient.support import Support, measure_support
from perr.ragged import expand
from perr.result import (
    AmountEstimates,
    Estimate,
    EventsAvoided,
    HiddenIndication,
    Horizon,
    RatesAroundStart,
    Saving,
    WashoutTrial,
)

_FEW_EVENTS = 5


@dataclass(frozen=True, eq=False, repr=False)
class WithinPatientFit:
    perr: Estimate
    run_up: Estimate
    change_before_start: Estimate | None = None
    if_change_lasts: Estimate | None = None
    from_before_run_up: Estimate | None = None  # ψ × the run-up: the post days against those before the run-up
    death_ratio: Estimate | None = None
    amount: AmountEstimates | None = None
    influence: Floats | None = None  # On log ψ, for each of the model's patients
    model: FittedStarts | None = None
    support: Support | None = None
    sampled: bool = False
    hidden: HiddenIndication | None = None
    by_horizon: list[Horizon] = field(default_factory=list)
    events_avoided: EventsAvoided | None = None
    event_rates: RatesAroundStart | None = None
    longer_washouts: list[WashoutTrial] = field(default_factory=list)


def fit_start_model(cohort: Cohort, timeline: Timeline, design: Design, progress: StageProgress) -> WeightedRows:
    """Raises NoEstimateError."""
    days = build_day_grid(cohort, timeline, design)
    return weigh_rows(days, design, gaps=design.edt.gaps, gap_days=days.whole(design.edt.gap_width), progress=progress)


def fit_within_patient(
    weighted: WeightedRows, design: Design, progress: StageProgress = silent, *, is_main: bool = True
) -> WithinPatientFit:
    """Only the main outcome has its rates drawn."""
    progress(0)
    spans = main_spans(weighted, design)
    horizons = compare(weighted, spans, design.confidence_level, by_horizon=True)
    main, model = horizons[-1], weighted.model
    progress(0.3)
    before, change = run_up(weighted, design), change_before_start(weighted, spans, design)
    progress(0.8)
    hr, level, has_deaths = main.estimate.hr, design.confidence_level, model.days.timeline.died.any()
    avoided = _avoided(weighted, main, spans, design, per=100)
    return WithinPatientFit(
        perr=main.estimate,
        run_up=before.estimate,
        change_before_start=change.estimate,
        if_change_lasts=main.times(change, level, -1),
        from_before_run_up=main.times(before, level),
        death_ratio=death_ratio(weighted, design) if has_deaths else None,
        amount=_amount(weighted, spans, design),
        influence=main.influence,
        model=model,
        support=measure_support(weighted, spans, horizons, design),
        sampled=weighted.rows.stands_for is not None,
        hidden=if_hidden_indication(model, hr) if hr and not design.has_comparator else None,
        by_horizon=[
            Horizon(**dict(each.estimate), horizon=edge * model.days.step)
            for each, edge in zip(horizons, spans.edges[3:].tolist(), strict=True)
        ],
        events_avoided=avoided and EventsAvoided(per_100_treated=avoided[0], **avoided[1]),
        event_rates=rates_around_start(weighted, design) if is_main else None,
    )


def _amount(weighted: WeightedRows, spans: Spans, design: Design) -> AmountEstimates | None:
    days, cases = weighted.model.days, weighted.cases
    if (amounts := days.amounts) is None:
        return None
    if not amounts.any():
        return AmountEstimates(ratio=Estimate(reason="Every amount is 0."))
    (found,) = compare(weighted, spans, design.confidence_level, amounts=amounts)
    saving, start = _avoided(weighted, found, spans, design, amounts=amounts), days.histories.start[cases]
    return AmountEstimates(
        ratio=found.estimate,
        saving=saving and Saving(per_treated=saving[0], **saving[1]),
        patients=np.count_nonzero(days.events_in(cases, start, start + spans.edges[-1], amounts)),
        concentrated=_is_concentrated(weighted, amounts, *spans.edges[:2])
        or _is_concentrated(weighted, amounts, 0, spans.edges[-1]),
    )


def _is_concentrated(weighted: WeightedRows, amounts: Floats, after: int, up_to: int) -> bool:
    """Among the cases' events in these days from their start, the largest 5, or 1%, hold over half of the total."""
    histories, cases = weighted.model.days.histories, weighted.cases
    case, event = expand(histories.event_offsets[cases], histories.event_offsets[cases + 1])
    day = histories.event_day[event] - histories.start[cases][case]
    own = np.sort(amounts[event[(day > after) & (day <= up_to)]])
    return bool(2 * own[-max(_FEW_EVENTS, len(own) // 100) :].sum() > own.sum())


def _avoided(
    weighted: WeightedRows,
    found: Comparison,
    spans: Spans,
    design: Design,
    *,
    per: int = 1,
    amounts: Floats | None = None,
) -> tuple[float, dict[str, Any]] | None:
    """(1/ψ − 1) times the cases' mean in their post days, with its interval. The same patients sway both factors."""
    if (hr := found.estimate.hr) is None or found.influence is None:
        return None
    days, cases = weighted.model.days, weighted.cases
    start = days.histories.start[cases]
    totals = per * days.events_in(cases, start, start + spans.edges[-1], amounts)
    mean = float(totals.mean())
    value, influence = (1 / hr - 1) * mean, -mean / hr * found.influence
    influence[cases] += (1 / hr - 1) * (totals - mean) / len(totals)
    se = low = high = None
    if found.estimate.se is not None:
        se, margin, _ = student_error(influence, design.confidence_level)
        low, high = value - margin, value + margin
    return value, {"ci_low": low, "ci_high": high, "se": se, "mean_follow_up": spans.usual_post_days * days.step}
