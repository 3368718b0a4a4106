"""Hospital-like cohorts for the method's tests, each the first of its scenario."""

from dataclasses import replace
from functools import cache

from perr.analysis import analyse
from perr.cohort.names import EVENTS
from perr.design import Design
from perr.simulation.replicate import draw_replicate
from perr.simulation.request import StudyRequest


def hospital(name, number=0, **parameters):
    (scenario,) = StudyRequest.model_validate({"scenario": name, "parameters": parameters}).scenarios()
    return draw_replicate(scenario, 0, number)


def analysed(cohort, design, **changes):
    return analyse(cohort, Design.model_validate(design.model_dump() | {"placebo_draws": 0} | changes)).result


@cache
def result_in(name):
    """With the placebo test."""
    return analysed(*hospital(name), placebo_draws=40)


def keeping_events(cohort, kept):
    return replace(cohort, streams=cohort.streams | {EVENTS: cohort.events.where(kept)})


def with_events(cohort, **columns):
    return replace(cohort, streams=cohort.streams | {EVENTS: replace(cohort.events, **columns)})
