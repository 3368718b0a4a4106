"""The whole within-patient analysis: the estimate, what is given with it, and what its checks look at."""

from dataclasses import dataclass, field

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.fit.wald import student_error
from perr.method.progress import StageProgress, silent
from perr.method.timeline import Timeline
from perr.method.within_patient.comparison import Comparison, Spans, compare, main_spans, run_up, starters_events
from perr.method.within_patient.day_grid import build_day_grid
from perr.method.within_patient.hidden_indication import if_hidden_indication
from perr.method.within_patient.rates import rates_around_start
from perr.method.within_patient.start_model import FittedStarts, WeightedRows, weigh_rows
from perr.method.within_patient.support import Support, measure_support
from perr.result import Estimate, EventsAvoided, HiddenIndication, Horizon, RatesAroundStart, WashoutTrial


@dataclass(frozen=True, eq=False, repr=False)
class WithinPatientFit:
    perr: Estimate
    run_up: Estimate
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


def fit_within_patient(weighted: WeightedRows, design: Design, progress: StageProgress = silent) -> WithinPatientFit:
    progress(0)
    spans = main_spans(weighted, design)
    horizons = compare(weighted, spans, design.confidence_level, by_horizon=True)
    main, model = horizons[-1], weighted.model
    progress(0.5)
    return WithinPatientFit(
        perr=main.estimate,
        run_up=run_up(weighted, design),
        model=model,
        support=measure_support(weighted, spans, horizons, design),
        sampled=weighted.rows.stands_for is not None,
        hidden=if_hidden_indication(model, main.estimate.hr) if main.estimate.hr else None,
        by_horizon=[
            Horizon(**dict(each.estimate), horizon=edge * model.days.step)
            for each, edge in zip(horizons, spans.edges[3:].tolist(), strict=True)
        ],
        events_avoided=_events_avoided(weighted, main, spans, design),
        event_rates=rates_around_start(weighted, design),
    )


def _events_avoided(weighted: WeightedRows, main: Comparison, spans: Spans, design: Design) -> EventsAvoided | None:
    """100 (1/ψ − 1) times the cases' mean number of post events. The same patients sway both factors."""
    if (hr := main.estimate.hr) is None or main.influence is None:
        return None
    post_events = starters_events(weighted, spans)[1]
    mean = float(post_events.mean())
    value, influence = 100 * (1 / hr - 1) * mean, -100 * mean / hr * main.influence
    influence[weighted.cases] += 100 * (1 / hr - 1) * (post_events - mean) / len(post_events)
    se = low = high = None
    if main.estimate.se is not None:
        se, margin, _ = student_error(influence, design.confidence_level)
        low, high = value - margin, value + margin
    follow_up = spans.usual_post_days * weighted.model.days.step
    return EventsAvoided(per_100_treated=value, ci_low=low, ci_high=high, se=se, mean_follow_up=follow_up)
