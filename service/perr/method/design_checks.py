"""Whether a design suits a cohort, and keeps within the limits."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal

from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS, covariate_name
from perr.design import Amount, Design, MatchingDesign, NotAtRiskDesign
from perr.errors import InvalidInputError, NotAnalysableError, Problem, printable
from perr.limits import Limits
from perr.method.summaries.subgroups import levels_of

CovariateKinds = Mapping[str, Literal["number", "text"]]


def require_suited_cohort(cohort: Cohort, design: Design) -> None:
    """Before any long step."""
    if problems := _variable_problems(design, cohort.covariate_kinds) + _stream_problems(design, cohort.streams):
        raise InvalidInputError(problems)
    if cohort.time_kind == "date" and design.day != 1:
        raise NotAnalysableError(
            "time_unit_with_dates", "The cohort's times are dates, so durations are in days. Leave out `time_unit`."
        )
    for name in design.subgroups:
        levels_of(cohort, design, name)


def outcome_of(design: Design) -> str:
    return covariate_name(design.outcome or EVENTS)


def applicable(design: Design) -> Design:
    """Without the outcome as its own signal or companion, and without what a comparator treatment has no use for.

    It stays among the other outcomes only for a further amount.
    """
    own, ours = outcome_of(design), design.within_patient
    ours = ours and ours.model_copy(update={"signals": [each for each in ours.signals if covariate_name(each) != own]})
    others = [
        each
        for each in design.other_outcomes
        if covariate_name(each.name) != own or each.amount not in (None, design.amount)
    ]
    controls = [each for each in design.negative_controls if covariate_name(each.name) != own]
    design = design.model_copy(update={"within_patient": ours, "other_outcomes": others, "negative_controls": controls})
    if not design.has_comparator:
        return design
    return design.model_copy(
        update={
            "matching": MatchingDesign(exact=design.matching.exact, bands=design.matching.bands),
            "edt": design.edt.model_copy(update={"delta": None, "theta": None}) if design.edt.delta else design.edt,
            "within_patient": ours and ours.model_copy(update={"untreated_share": None, "comparators": None}),
            "risk_set": None,
            "placebo_draws": 0,
        }
    )


def check_design(
    design: Design, *, covariates: CovariateKinds | None, limits: Limits, streams: Collection[str] | None = None
) -> None:
    """Refuse a design that asks for too much, or that names covariates or streams that the cohort does not have."""
    asked = {
        "edt.gaps": (design.edt.gaps, limits.max_gaps),
        "matching.ratio": (design.matching.ratio, limits.max_ratio),
        "matching.repeats": (design.matching.repeats, limits.max_repeats),
        "bootstrap": (design.bootstrap, limits.max_bootstrap),
        "placebo_draws": (design.placebo_draws, limits.max_placebo_draws),
    }
    problems = [
        Problem(where=f"design.{field}", detail=f"Must be at most {limit:,}.")
        for field, (value, limit) in asked.items()
        if value > limit
    ]
    if covariates is not None:
        problems += _variable_problems(design, covariates)
    if streams is not None:
        problems += _stream_problems(design, streams)
    if problems:
        raise InvalidInputError(problems)


def _stream_problems(design: Design, streams: Collection[str]) -> list[Problem]:
    places = [(f"within_patient.signals[{position}]", name) for position, name in enumerate(design.signals)]
    places += [("outcome", design.outcome)] if design.outcome else []
    listed = {"other_outcomes": design.other_outcomes, "negative_controls": design.negative_controls}
    outcomes = [(f"{field}[{k}]", each.name) for field, entries in listed.items() for k, each in enumerate(entries)]
    known = ", ".join(dict.fromkeys([EVENTS, *streams]))
    problems = [
        Problem(where=f"design.{place}", detail=f"The cohort has no stream `{printable(name)}`. It has: {known}.")
        for place, name in places + outcomes
        if covariate_name(name) not in (EVENTS, *streams)
    ]
    return problems + list(_repeated_outcomes(design))


def _repeated_outcomes(design: Design) -> Iterator[Problem]:
    """A stream is listed again only for a further amount, as admissions are for their days and their cost."""
    amounts: dict[str, list[Amount | None]] = {}
    for field in ("other_outcomes", "negative_controls"):
        for position, entry in enumerate(getattr(design, field)):
            where, name = f"design.{field}[{position}]", printable(entry.name)
            listed = amounts.setdefault(covariate_name(entry.name), [])
            if listed and (field == "negative_controls" or entry.amount in (None, *listed)):
                yield Problem(where=where, detail=f"`{name}` is listed already. Keep one entry for each `amount`.")
            elif entry.not_at_risk not in (None, not_at_risk_of(design, entry.name) or design.not_at_risk) and (
                listed or (entry.amount and covariate_name(entry.name) == outcome_of(design))
            ):
                detail = (
                    f"`{name}` is listed already, and has one time at risk. Give `not_at_risk` where it first stands."
                )
                yield Problem(where=f"{where}.not_at_risk", detail=detail)
            listed.append(entry.amount)


def not_at_risk_of(design: Design, name: str) -> NotAtRiskDesign | None:
    """A stream's own rule, which is that of its first entry. None if it has none."""
    if covariate_name(name) == outcome_of(design):
        return design.not_at_risk
    entries = (*design.other_outcomes, *design.negative_controls)
    return next(each.not_at_risk for each in entries if covariate_name(each.name) == covariate_name(name))


def _variable_problems(design: Design, covariates: CovariateKinds) -> list[Problem]:
    places = [(f"matching.exact[{position}]", name) for position, name in enumerate(design.matching.exact)]
    places += [(f"matching.bands.{name}", name) for name in design.matching.bands]
    adjust = design.within_patient.adjust if design.within_patient else []
    places += [(f"within_patient.adjust[{position}]", name) for position, name in enumerate(adjust)]
    places += [(f"subgroups[{position}]", name) for position, name in enumerate(design.subgroups)]
    places += [(f"subgroup_bands.{name}", name) for name in design.subgroup_bands]
    known = f"It has: {', '.join(covariates)}." if covariates else "It has none."
    problems = []
    for place, name in places:
        kind = covariates.get(covariate_name(name))
        if kind is None:
            detail = f"The cohort has no covariate named `{name}`. {known}"
        elif place.startswith("matching.bands") and kind != "number":
            detail = f"Bands need numbers, but `{name}` holds text. Mend its values, or list it under `exact`."
        elif place.startswith("subgroup_bands") and kind != "number":
            detail = f"Bands need numbers, but `{name}` holds text. Mend its values, or leave its bands out."
        elif place.startswith("subgroup_bands") and covariate_name(name) not in map(covariate_name, design.subgroups):
            detail = f"`{name}` is no subgroup. Add it to `subgroups`, or leave its bands out."
        else:
            continue
        problems.append(Problem(where=f"design.{place}", detail=detail))
    return problems
