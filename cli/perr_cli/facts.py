"""What a terminal shows of a result besides its estimates and checks, a labelled line for each."""

from collections.abc import Iterator, Sequence

from perr.method.estimators import reported_fits
from perr.reporting.estimates import nothing_matched_on
from perr.result import Estimate, Result, Subgroups
from perr.result.wording import Words, percent, plain, ratio, signal_span, sureness, with_interval

Facts = Iterator[tuple[str, str]]


def facts(result: Result) -> Facts:
    yield from _of_matching(result)
    yield from _of_within_patient(result)
    yield from _of_other_runs(result)
    for subgroups in result.subgroups:
        yield from _of_subgroups(subgroups)
    yield from ((each.label, fit.perr.reason) for each, fit in reported_fits(result) if fit.perr.reason)


def _of_matching(result: Result) -> Facts:
    matching, edt, comparator = result.matching, result.edt, Words.of(result).comparator
    others = f"on {comparator}" if comparator else "controls"
    matched = (
        f"{matching.treated:,} of {matching.eligible_treated:,} treated patients, with {matching.controls:,} "
        f"{'weighted ' * (matching.weighted and not comparator)}{others}, from a cohort of {result.cohort.patients:,}"
    )
    yield "Compared" if comparator else "Matched", matched + ". Nothing was matched on" * nothing_matched_on(result)
    if result.deaths:
        yield "Deaths", f"{result.deaths.treated:,} treated and {result.deaths.control:,} {others}, in the post period"
    found = "signs found" if edt.detected else "no sign" if edt.testable else "could not be tested"
    if edt.delta and not comparator:
        found += f"; δ = {Words.of(result).duration(edt.delta)}{' (given)' * edt.delta_given}"
        if edt.theta and edt.theta.hr is not None:
            found += f", θ = {ratio(edt.theta.hr)}{' (given)' * edt.theta_given}"
    yield "EDT", f"Event-dependent treatment: {found}"


def _of_within_patient(result: Result) -> Facts:
    ours, words = result.estimates.within_patient, Words.of(result)
    if ours is None or ours.perr.hr is None:
        return
    yield "Within-patient", f"{ours.treated:,} treated patients, with a washout of {words.duration(ours.washout)}"
    if ours.death_ratio and ours.death_ratio.hr is not None:
        yield "Death rate", f"{with_interval(ours.death_ratio)} times that of those they were compared with"
    for signal in ours.start_model.signals if ours.start_model else []:
        spans = [f"{signal_span(span, ours.step, words)}, {with_interval(span)}" for span in signal.spans[::-1]]
        yield "Signal", f"HR of starting with a record of {plain(signal.name)}: {'; '.join(spans)}"


def _of_other_runs(result: Result) -> Facts:
    placebo, grid = result.placebo, result.sensitivity
    if placebo and placebo.hr is not None and placebo.coverage is not None:
        mean = f"For {placebo.draws} made-up treatments that do nothing, the published method's HR averaged"
        yield "Placebo", f"{mean} {ratio(placebo.hr)}, and {percent(placebo.coverage)} of its intervals held 1"
    spread = result.matching.stability.headline if result.matching.stability else None
    if spread and spread.median is not None and spread.min is not None and spread.max is not None:
        median = f"Over {spread.repeats} matchings the published method's HR had median {ratio(spread.median)}"
        yield "Repeats", f"{median}, from {ratio(spread.min)} to {ratio(spread.max)}"
    if grid:
        yield from _range([row.perr for row in grid.corrected], "designs the published method's")
        yield from _range([row.perr for row in grid.within_patient], "washouts the within-patient")


def _range(estimates: Sequence[Estimate], of_what: str) -> Facts:
    if ratios := [each.hr for each in estimates if each.hr]:
        yield "Sensitivity", f"Over {len(ratios)} {of_what} HR ran from {ratio(min(ratios))} to {ratio(max(ratios))}"


def _of_subgroups(subgroups: Subgroups) -> Facts:
    def both(texts: list[str]) -> str:
        return "; ".join(f"{name} {text}" for name, text in zip(("published", "within-patient"), texts, strict=False))

    tests = (subgroups.paper_difference, subgroups.within_patient_difference)
    found = both([sureness(test.p, None) or "not testable" for test in tests if test])
    yield "Subgroups", f"Difference by {plain(subgroups.covariate)}: {found}"
    for each in subgroups.levels:
        found = both([with_interval(estimate) for estimate in (each.paper, each.within_patient) if estimate])
        yield "", f"{plain(each.level)} ({each.treated:,} treated): {found}"
