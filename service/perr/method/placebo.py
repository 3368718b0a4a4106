"""The placebo test: the paper's whole strategy on made-up treatments, which events trigger as they did the real one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.compiled import kernel
from perr.method.matching.draw import match
from perr.method.progress import StageProgress
from perr.method.strategy import headline_alone
from perr.method.threads import begin_in_parallel
from perr.method.timeline import Timeline
from perr.method.within_patient.rows import Rows, SetNumbers
from perr.method.within_patient.start_model import FittedStarts
from perr.result import Estimate, Placebo

_PLACEBO_STREAM = 3
# A sample has enough starters to show a bias of a few percent, as far as time and memory allow.
_USUAL_SAMPLE, _STARTERS_IN_SAMPLE = 20_000, 3_000
_SMALLEST_SAMPLE, _LARGEST_SAMPLE = 3_000, 200_000
_MOST_ROWS, _MOST_STARTS = 300_000_000, 40_000_000
_ROWS_AT_A_TIME = 2_000_000

OwnSets = NDArray[np.int32]


def begin_placebo_test(cohort: Cohort, model: FittedStarts, design: Design) -> Callable[[StageProgress], Placebo]:
    """Idle threads start on the draws. The function that this returns finishes them."""
    random = np.random.default_rng([design.seed, _PLACEBO_STREAM])
    everyone, draws = len(model.days), design.placebo_draws
    patients = np.sort(random.permutation(everyone)[: _sample_size(model, draws)])
    timeline = model.days.timeline.of_patients(patients)
    drawn = design.model_copy(update={"matching": design.matching.model_copy(update={"use_given_sets": False})})

    own_sets = made_up_starts(model, patients, draws, random)
    seeds = [int(random.integers(2**53)) for _ in range(draws)]

    def estimate(draw: int) -> Estimate:
        treated = own_sets[draw] >= 0
        start = np.where(treated, model.sets.day[own_sets[draw]] * model.days.step, np.inf)
        made_up = replace(timeline, treated=treated, treatment_start=start)
        if design.on_treatment:
            made_up = _stopping(made_up, model.days.timeline, np.random.default_rng([seeds[draw], _PLACEBO_STREAM]))
        try:
            return headline_alone(made_up, match(cohort, made_up, drawn, seeds[draw]), design)
        except NotAnalysableError as error:
            return Estimate(reason=error.detail)

    estimates = begin_in_parallel(estimate, range(draws))
    return lambda progress: _summary(estimates(progress), sampled=len(patients) < everyone)


def _stopping(made_up: Timeline, real: Timeline, random: np.random.Generator) -> Timeline:
    """Each lasts as long as a real one that is drawn at random, since short post periods have their own bias."""
    lengths = real.exposure.stop[real.treated] - real.exposure.index[real.treated]
    stop = made_up.treatment_start + random.choice(lengths, len(made_up))
    return replace(made_up, exit=np.minimum(made_up.exit, stop), exposure=replace(made_up.exposure, stop=stop))


def _sample_size(model: FittedStarts, draws: int) -> int:
    sets = model.sets
    wanted = min(max(_USUAL_SAMPLE, _STARTERS_IN_SAMPLE / float(sets.is_case.mean())), _LARGEST_SAMPLE)
    affordable = min(_MOST_ROWS / float((sets.end_of_record - sets.first).mean()), _MOST_STARTS / draws)
    return int(max(_SMALLEST_SAMPLE, min(wanted, affordable)))


def made_up_starts(model: FittedStarts, patients: Ints, draws: int, random: np.random.Generator) -> OwnSets:
    """Draws × patients: the risk set on whose day each starts, or -1."""
    sets, own_set = model.sets, np.full((draws, len(patients)), -1, dtype=np.int32)
    batch = np.cumsum((sets.end_of_record - sets.first)[patients]) // _ROWS_AT_A_TIME
    done = 0
    for some in np.split(patients, np.flatnonzero(np.diff(batch)) + 1):
        rows = Rows.spanning(sets.first[some], sets.end_of_record[some])
        risk = model.terms.matrix(sets.day, rows, some).row_risks(model.coefficients)
        _draw_starts(rows.offsets, rows.risk_set, model.baseline, risk, random, own_set, done)
        done += len(some)
    return own_set


@kernel
def _draw_starts(
    offsets: Ints,
    risk_set: SetNumbers,
    baseline: Floats,
    risk: Floats,
    random: np.random.Generator,
    own_set: OwnSets,
    first_patient: int,
) -> None:
    """Turn each row's risk into the chance of having started by then, so that a draw is one look-up."""
    for patient in range(len(offsets) - 1):
        first, end, started = offsets[patient], offsets[patient + 1], 0.0
        for row in range(first, end):
            started += (1 - started) * min(baseline[risk_set[row]] * risk[row], 1.0)
            risk[row] = started
        for draw in range(len(own_set)):
            luck = random.random()
            if luck < started:
                own_set[draw, first_patient + patient] = risk_set[
                    first + np.searchsorted(risk[first:end], luck, "right")
                ]


def _summary(estimates: list[Estimate], *, sampled: bool) -> Placebo:
    rows = [(each.log_hr, each.ci_low, each.ci_high) for each in estimates if each.se is not None]
    if not rows:
        reason = "No made-up treatment gave an estimate with an interval: there are too few patients or events."
        return Placebo(draws=0, sampled=sampled, reason=reason)
    log_hr, low, high = np.array(rows, dtype=np.float64).T
    hr = math.exp(log_hr.mean())
    return Placebo(
        draws=len(rows),
        hr=hr,
        mcse=hr * log_hr.std(ddof=1) / math.sqrt(len(rows)) if len(rows) > 1 else None,
        coverage=float(((low <= 1) & (high >= 1)).mean()),
        sampled=sampled,
    )
