"""Both estimates within each level of a covariate. A level's are those that its patients alone would give."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.design import Design
from perr.errors import NotAnalysableError
from perr.method.fit.wald import critical_z
from perr.method.matching.draw import match
from perr.method.matching.strata import matching_values, number_values
from perr.method.progress import StageProgress, part_of
from perr.method.strategy import run_strategy
from perr.method.timeline import Timeline, build_timeline
from perr.method.within_patient.comparison import compare, main_spans, starters_events
from perr.method.within_patient.day_grid import NoEstimateError
from perr.method.within_patient.fit import fit_start_model
from perr.result import Difference, Estimate, Notice, SubgroupLevel, Subgroups
from perr.result.wording import Words, listed, plain, setting

_MOST_LEVELS = 50
# Below these a whole cohort's verdict fails. Such an interval is too narrow, and would sway the test of the others.
_FEWEST_TREATED, _FEWEST_IN_CELL, _FEWEST_OF_STARTERS = 10, 5, 10
_FEWEST_FOR_PAPERS_TEST = 30  # Treated patients. With fewer, its interval is too narrow.
_TOO_SMALL = "This level is too small to estimate: it has too few patients in a group, or too few events."


def levels_of(cohort: Cohort, design: Design, name: str) -> dict[str, Ints]:
    """Each level's label and patients, in the order of the values."""
    bands = [*design.subgroup_bands.items(), *design.matching.bands.items()]
    width = next((width for each, width in bands if covariate_name(each) == covariate_name(name)), None)
    values = matching_values(cohort, name, width)
    code, distinct = number_values(values), values.drop_null().unique().to_pylist()
    if len(distinct) > _MOST_LEVELS:
        remedy = f"Give it {'wider bands' if width else 'bands'} in `subgroup_bands`"
        if not pa.types.is_floating(values.type):
            remedy = "Group its values, or take it out of `subgroups`"
        raise NotAnalysableError(
            "too_many_levels", f"`{name}` has more than the {_MOST_LEVELS} levels that a subgroup may have. {remedy}."
        )

    def label(value: str | float) -> str:
        if isinstance(value, str):
            return value
        return f"{setting(value * width)} to <{setting((value + 1) * width)}" if width else f"{value:.15g}"

    order = sorted(range(len(distinct)), key=distinct.__getitem__)
    return {label(distinct[level]): np.flatnonzero(code == level) for level in order}


def subgroups(cohort: Cohort, design: Design, progress: StageProgress) -> list[Subgroups]:
    names = list(dict.fromkeys(design.subgroups))
    return [_by(name, cohort, design, part_of(progress, done, done + 1, len(names))) for done, name in enumerate(names)]


def subgroup_warnings(design: Design, made_from_events: Callable[[str], bool], words: Words) -> Iterator[Notice]:
    names = dict.fromkeys(map(covariate_name, design.subgroups))
    if flagged := [f"`{plain(name)}`" for name in names if made_from_events(name)]:
        yield Notice(
            code="subgroup_from_events",
            message=f"A covariate in `subgroups` seems to count {words.events} during follow-up. Its levels are then "
            f"chosen by the outcome, so believe none of their estimates. Leave out {listed(flagged)}, or count only "
            "what came before entry.",
        )


def _by(name: str, cohort: Cohort, design: Design, progress: StageProgress) -> Subgroups:
    members, levels = levels_of(cohort, design, name), []
    for done, (label, patients) in enumerate(members.items()):
        own_progress = part_of(progress, done, done + 1, len(members))
        own_progress(0)
        levels.append(_level(label, cohort.of_patients(patients), design, own_progress))
    ours = [each.within_patient for each in levels if each.within_patient]
    return Subgroups(
        covariate=name,
        levels=levels,
        missing=cohort.patient_count - sum(map(len, members.values())),
        paper_difference=difference([each.paper for each in levels if each.treated >= _FEWEST_FOR_PAPERS_TEST], design),
        within_patient_difference=difference(ours, design) if design.within_patient else None,
    )


def difference(estimates: Sequence[Estimate], design: Design) -> Difference:
    """The levels share no patients, so their estimates are independent."""
    # The error that the interval implies allows for a small level's few degrees of freedom.
    width = 2 * critical_z(1 - design.confidence_level)
    known = [
        (each.log_hr, math.log(each.ci_high / each.ci_low) / width)
        for each in estimates
        if each.ci_low and each.ci_high
    ]
    if len(known) < 2:
        return Difference(reason="Fewer than two levels are large enough to compare.")
    log_hr, se = np.array(known, dtype=np.float64).T
    statistic = float((((log_hr - np.average(log_hr, weights=se**-2)) / se) ** 2).sum())
    return Difference(statistic=statistic, df=len(known) - 1, p=float(chdtrc(len(known) - 1, statistic)))


def _level(label: str, cohort: Cohort, design: Design, progress: StageProgress) -> SubgroupLevel:
    treated, paper = 0, Estimate(reason=_TOO_SMALL)
    ours = paper if design.within_patient else None
    try:
        timeline = build_timeline(cohort, design)
        if (treated := int(timeline.treated.sum())) >= _FEWEST_TREATED:
            ours = ours and _within_patient(cohort, timeline, design, progress)
            paper = _paper(cohort, timeline, design)
    except NotAnalysableError as error:
        paper = Estimate(reason=error.detail)
    return SubgroupLevel(level=label, treated=treated, paper=paper, within_patient=ours)


def _paper(cohort: Cohort, timeline: Timeline, design: Design) -> Estimate:
    strategy = run_strategy(timeline, match(cohort, timeline, design, design.seed), design)
    periods = strategy.fitted_periods
    smaller_group = min(periods.sets.treated.sum(), (~periods.sets.treated).sum())
    patients = smaller_group if design.has_comparator else periods.sets.treated.sum()
    enough = patients >= _FEWEST_TREATED and periods.fewest_events >= _FEWEST_IN_CELL
    return strategy.headline if enough else Estimate(reason=_TOO_SMALL)


def _within_patient(cohort: Cohort, timeline: Timeline, design: Design, progress: StageProgress) -> Estimate:
    try:
        weighted = fit_start_model(cohort, timeline, design, progress)
    except NoEstimateError as error:
        return Estimate(reason=str(error))
    spans = main_spans(weighted, design)
    are_few = design.has_comparator and weighted.model.on_comparator < _FEWEST_TREATED
    if are_few or min(each.sum() for each in starters_events(weighted, spans)) < _FEWEST_OF_STARTERS:
        return Estimate(reason=_TOO_SMALL)
    return compare(weighted, spans, design.confidence_level)[0].estimate
