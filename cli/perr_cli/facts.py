"""What a terminal shows of a result besides its estimates and checks, a labelled line for each."""

from collections.abc import Iterator, Sequence

from perr.method.estimators import reported_fits
from perr.reporting.estimates import nothing_matched_on
from perr.result import Estimate, Result, Subgroups
from perr.result.wording import Words, avoided, level, percent, plain, ratio, sureness, with_interval

Facts = Iterator[tuple[str, str]]


def facts(result: Result) -> Facts:
    yield from _of_matching(result)
    yield from _of_within_patient(result)
    yield from _of_other_runs(result)
    for subgroups in result.subgroups:
        yield from _of_subgroups(subgroups)
    yield from ((each.label, fit.perr.reason) for each, fit in reported_fits(result) if fit.perr.reason)


def _of_matching(result: Result) -> Facts:
    matching, edt = result.matching, result.edt
    matched = (
        f"{matching.treated:,} of {matching.eligible_treated:,} treated patients, with {matching.controls:,} "
        f"{'weighted ' * matching.weighted}controls, from a cohort of {result.cohort.patients:,}"
    )
    yield "Matched", matched + ". Nothing was matched on" * nothing_matched_on(result)
    if result.deaths:
        yield "Deaths", f"{result.deaths.treated:,} treated and {result.deaths.control:,} controls, in the post period"
    found = "found" if edt.detected else "not found" if edt.testable else "could not be tested"
    if edt.delta:
        found += f"; δ = {Words.of(result).duration(edt.delta)}{' (given)' * edt.delta_given}"
        if edt.theta and edt.theta.hr is not None:
            found += f", θ = {ratio(edt.theta.hr)}{' (given)' * edt.theta_given}"
    yield "EDT", f"Event-dependent treatment {found}"


def _of_within_patient(result: Result) -> Facts:
    ours, words = result.estimates.within_patient, Words.of(result)
    if ours is None or ours.perr.hr is None:
        return
    yield "Within-patient", f"{ours.treated:,} treated patients, with a washout of {words.duration(ours.washout)}"
    if ours.events_avoided:
        yield (
            "In numbers",
            " ".join(avoided(ours.events_avoided, words, level(result.provenance.design.confidence_level))),
        )


def _of_other_runs(result: Result) -> Facts:
    placebo, grid = result.placebo, result.sensitivity
    if placebo and placebo.hr is not None and placebo.coverage is not None:
        mean = f"For {placebo.draws} made-up treatments that do nothing, the paper's HR averaged {ratio(placebo.hr)}"
        yield "Placebo", f"{mean}, and {percent(placebo.coverage)} of its intervals held 1"
    spread = result.matching.stability.headline if result.matching.stability else None
    if spread and spread.median is not None and spread.min is not None and spread.max is not None:
        median = f"Over {spread.repeats} matchings the paper's HR had median {ratio(spread.median)}"
        yield "Repeats", f"{median}, from {ratio(spread.min)} to {ratio(spread.max)}"
    if grid:
        yield from _range([row.perr for row in grid.corrected], "designs the paper's")
        yield from _range([row.perr for row in grid.within_patient], "washouts the within-patient")


def _range(estimates: Sequence[Estimate], of_what: str) -> Facts:
    if ratios := [each.hr for each in estimates if each.hr]:
        yield "Sensitivity", f"Over {len(ratios)} {of_what} HR ran from {ratio(min(ratios))} to {ratio(max(ratios))}"


def _of_subgroups(subgroups: Subgroups) -> Facts:
    def both(texts: list[str]) -> str:
        return "; ".join(f"{name} {text}" for name, text in zip(("paper's", "within-patient"), texts, strict=False))

    tests = (subgroups.paper_difference, subgroups.within_patient_difference)
    found = both([sureness(test.p, None) or "not testable" for test in tests if test])
    yield "Subgroups", f"Difference by {plain(subgroups.covariate)}: {found}"
    for each in subgroups.levels:
        found = both([with_interval(estimate) for estimate in (each.paper, each.within_patient) if estimate])
        yield "", f"{plain(each.level)} ({each.treated:,} treated): {found}"
