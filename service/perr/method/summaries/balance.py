"""How alike the treated and the controls are on each covariate, before and after matching."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.design import Design
from perr.method.matching.sets import MatchedSets
from perr.method.timeline import Timeline
from perr.result import Balance, BalanceRow

# Rare levels are pooled: a column of names or notes would otherwise put patients into the result.
FEWEST_AT_LEVEL = 10
_MOST_LEVELS = 30
OTHER_LEVELS = "(other)"


@dataclass(frozen=True)
class _Moments:
    known: int
    mean: float
    variance: float


@dataclass(frozen=True)
class _Measure:
    """Moments in the eligible treated, the eligible controls, the matched treated and the matched controls."""

    level: str | None
    kind: Literal["mean", "share"]
    groups: list[_Moments]
    unit: float = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    patients: Ints  # Positions in the cohort
    weights: Floats | None = None


def balance(cohort: Cohort, design: Design, timeline: Timeline, sets: MatchedSets) -> Balance:
    eligible, matched = timeline.cohort_position, timeline.cohort_position[sets.patient]
    groups = [
        Group(eligible[timeline.treated]),
        Group(eligible[~timeline.treated]),
        Group(matched[sets.treated]),
        Group(matched[~sets.treated], sets.weight[~sets.treated] if sets.weighted else None),
    ]
    return compare_groups(cohort, design, groups)


def compare_groups(cohort: Cohort, design: Design, groups: list[Group]) -> Balance:
    """The groups are the treated and the others before matching or weighting, then the same two after it."""
    outcomes = set(cohort.time_covariates) - {covariate_name(name) for name in design.covariates}
    before, after = [], []
    for name, values in cohort.covariates.items():
        if name in outcomes:
            continue
        for measure in _means(values, groups) if pa.types.is_floating(values.type) else _shares(values, groups):
            # One yardstick for both tables, so that only a change in the means can change a difference.
            pooled_sd = math.sqrt((measure.groups[0].variance + measure.groups[1].variance) / 2)
            before.append(_row(name, measure, measure.groups[0], measure.groups[1], pooled_sd))
            after.append(_row(name, measure, measure.groups[2], measure.groups[3], pooled_sd))
    return Balance(before=before, after=after)


def _row(name: str, measure: _Measure, treated: _Moments, control: _Moments, pooled_sd: float) -> BalanceRow:
    difference, smd = treated.mean - control.mean, None
    if treated.known and control.known:
        if pooled_sd > 1e-13:
            smd = difference / pooled_sd
        elif abs(difference) < 1e-13:
            smd = 0.0
    return BalanceRow(
        covariate=name,
        level=measure.level,
        kind=measure.kind,
        treated=treated.mean * measure.unit if treated.known else None,
        control=control.mean * measure.unit if control.known else None,
        treated_known=treated.known,
        control_known=control.known,
        smd=smd,
    )


def _means(column: pa.Array, groups: list[Group]) -> Iterator[_Measure]:
    values: Floats = column.to_numpy(zero_copy_only=False)
    # A power of two rescales exactly, and keeps the squares of huge values finite.
    unit = math.ldexp(1.0, math.frexp(np.nanmax(np.abs(values), initial=0))[1] - 1)
    moments = []
    for group in groups:
        known = values[group.patients] / unit
        weights = None if group.weights is None else group.weights[~np.isnan(known)]
        known = known[~np.isnan(known)]
        variance = float(known.var(ddof=1)) if len(known) > 1 else 0.0
        moments.append(_Moments(len(known), float(np.average(known, weights=weights)) if len(known) else 0.0, variance))
    yield _Measure(None, "mean", moments, unit)


def _shares(column: pa.Array, groups: list[Group]) -> Iterator[_Measure]:
    encoded = column.dictionary_encode()
    levels = len(encoded.dictionary)
    codes = encoded.indices.fill_null(levels).to_numpy()
    counts = np.array([np.bincount(codes[each.patients], each.weights, levels + 1)[:levels] for each in groups])
    known = [np.count_nonzero(codes[each.patients] < levels) for each in groups]
    eligible, totals = counts[0] + counts[1], counts.sum(axis=1)
    common = [(encoded.dictionary[code].as_py(), code) for code in np.flatnonzero(eligible >= FEWEST_AT_LEVEL)]
    common.sort(key=lambda level: (-eligible[level[1]], level[0]))
    shown = [(label, counts[:, code]) for label, code in sorted(common[:_MOST_LEVELS])]
    rest = np.delete(counts, [code for _, code in common[:_MOST_LEVELS]], axis=1).sum(axis=1)
    if rest.any() or not shown:
        shown.append((OTHER_LEVELS, rest))
    for label, at_level in shown:
        shares = at_level / np.where(totals > 0, totals, 1)
        moments = [_Moments(int(n), float(p), float(p * (1 - p))) for n, p in zip(known, shares, strict=True)]
        yield _Measure(label, "share", moments)
