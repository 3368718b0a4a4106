"""Incidence, event rates and Kaplan-Meier curves with no small count in them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.flow import Flow
from perr.result import RATE_UNIT, BinnedRates, IncidenceCell, LifeTable, Result
from perr.wording import GROUPS, PERIODS, Group, Period, number


@dataclass(frozen=True)
class Cell:
    events: Count
    person_time: str
    rate: str


@dataclass(frozen=True)
class RateStep:
    start: float
    end: float
    rate: float


@dataclass(frozen=True)
class FirstEventCurve:
    _table: LifeTable
    _runs: list[range]

    def points(self) -> list[tuple[float, float]]:
        """The corners of a line: times, and the share of patients who have had an event by then.

        The fit is exact. Where steps are merged the line slopes, since one late step would understate it.
        """
        from lifelines import KaplanMeierFitter  # Slow to import, and most processes never draw.

        if not self._runs:
            return []
        table = self._table
        weights = np.array(table.events + table.censored)
        observed, used = np.repeat([True, False], len(table.time)), weights > 0
        fit = KaplanMeierFitter().fit(np.array(table.time * 2)[used], observed[used], weights=weights[used])
        times = [table.time[run[-1]] for run in self._runs]
        points = [(0.0, 0.0)]
        for run, time, survival in zip(self._runs, times, fit.survival_function_at_times(times), strict=True):
            if len(run) == 1:
                points.append((time, points[-1][1]))
            points.append((time, 1 - survival))
        return points


@dataclass(frozen=True)
class PeriodEvents:
    """One period. A dict of curves is None when they are masked."""

    cells: dict[Group, Cell]
    rates: dict[Group, list[RateStep]] | None
    first_events: dict[Group, FirstEventCurve] | None


def mask_events(result: Result, flow: Flow, mask: Mask) -> dict[Period, PeriodEvents]:
    return {period: _mask_period(result, period, flow, mask) for period in PERIODS}


def _mask_period(result: Result, period: Period, flow: Flow, mask: Mask) -> PeriodEvents:
    cells: dict[Group, IncidenceCell] = {g: getattr(getattr(result.incidence, g), period) for g in GROUPS}
    # The period's hazard ratio times one group's events is close to the other's, so both go together.
    if flow.too_few or mask.small(*(cell.events for cell in cells.values())):
        hidden = {
            group: Cell(
                mask.show(cell.events) if mask.small(cell.events) and not flow.too_few else WITHHELD,
                WITHHELD.text,
                WITHHELD.text,
            )
            for group, cell in cells.items()
        }
        return PeriodEvents(hidden, None, None)

    per = RATE_UNIT[result.cohort.time_kind]
    rates = result.curves.event_rates
    tables: dict[Group, LifeTable] = {
        group: getattr(getattr(result.curves.first_event, group), period) for group in GROUPS
    }
    return PeriodEvents(
        cells={g: _show_cell(cell, per, flow.sizes[g].exact, mask) for g, cell in cells.items()},
        rates={g: _rate_steps(rates.edges, getattr(rates, g), period, cells[g].events, per, mask) for g in GROUPS},
        first_events=None
        if mask.small(*(sum(table.events) for table in tables.values()))
        else {group: FirstEventCurve(table, _steps(table, mask)) for group, table in tables.items()},
    )


def _show_cell(cell: IncidenceCell, per: float, size_shown: bool, mask: Mask) -> Cell:
    rate = "none" if cell.rate is None else number(cell.rate)
    if not size_shown:  # With full follow-up, person-time over the window is the group's size.
        return Cell(WITHHELD, WITHHELD.text, rate)
    return Cell(mask.show(cell.events), number(cell.person_time / per), rate)


def merge_runs(counts: list[int], mask: Mask) -> list[range]:
    """Split the positions, in order, into runs with no small total. There are none if the whole is small."""
    if mask.small(sum(counts)):
        return []
    cuts, gathered, left = [0], 0, sum(counts)
    for position, count in enumerate(counts):
        gathered, left = gathered + count, left - count
        if not mask.small(gathered, left):
            cuts.append(position + 1)
            gathered = 0
    return [range(start, stop) for start, stop in pairwise(cuts)]


def _rate_steps(
    edges: list[float], binned: BinnedRates, period: Period, cell_events: int, per: float, mask: Mask
) -> list[RateStep]:
    # Outwards from the index, so that the bins next to it stay the finest.
    bins = [k for k in range(len(edges) - 1) if (edges[k] < 0) == (period == "prior")]
    bins = [k for k in (bins[::-1] if period == "prior" else bins) if binned.person_time[k] > 0]
    runs = [bins[run.start : run.stop] for run in merge_runs([binned.events[k] for k in bins], mask)]
    # The incidence table less the drawn events is a count too.
    while runs and mask.small(cell_events - sum(binned.events[k] for run in runs for k in run)):
        runs.pop()
    return [
        RateStep(
            start=edges[min(run)],
            end=edges[max(run) + 1],
            rate=sum(binned.events[k] for k in run) / sum(binned.person_time[k] for k in run) * per,
        )
        for run in sorted(runs)
    ]


def _steps(table: LifeTable, mask: Mask) -> list[range]:
    """The rows of each step of a curve, for as long as enough patients are left."""
    at_risk, events = sum(table.events + table.censored), []
    for row_events, row_censored in zip(table.events, table.censored, strict=True):
        if mask.small(at_risk, at_risk - row_events):
            break
        events.append(row_events)
        at_risk -= row_events + row_censored
    return merge_runs(events, mask)
