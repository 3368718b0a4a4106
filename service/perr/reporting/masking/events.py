"""Incidence, event rates and Kaplan-Meier curves with no small count in them."""

import warnings
from dataclasses import dataclass

import numpy as np

from perr.reporting.masking.counts import WITHHELD, Count, Mask
from perr.reporting.masking.flow import Flow
from perr.reporting.masking.steps import Bins, RateStep, merge_runs
from perr.result import BinnedRates, IncidenceCell, LifeTable, Result
from perr.result.wording import GROUPS, PERIODS, Group, Period, Words, number


@dataclass(frozen=True)
class Cell:
    events: Count
    person_time: str
    rate: str


@dataclass(frozen=True)
class FirstEventCurve:
    _table: LifeTable
    _runs: list[range]

    def points(self) -> list[tuple[float, float]]:
        """The corners of a line: times, and the share of patients who have had an event by then.

        The fit is exact. Where steps are merged the line slopes, since one late step would understate it.
        """
        if not self._runs:
            return []
        table = self._table
        weights = np.array((table.weighted_events or table.events) + (table.weighted_censored or table.censored))
        observed, used = np.repeat([True, False], len(table.time)), weights > 0
        # lifelines changes numpy's and Python's warnings for the whole process.
        with np.errstate(**np.geterr()), warnings.catch_warnings():
            from lifelines import KaplanMeierFitter  # Slow to import, and most processes never draw.

            warnings.filterwarnings("ignore", "It looks like your weights are not integers")  # No variance is drawn.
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

    per = Words.of(result).rate_time
    rates = result.curves.event_rates
    tables: dict[Group, LifeTable] = {
        group: getattr(getattr(result.curves.first_event, group), period) for group in GROUPS
    }
    return PeriodEvents(
        cells={g: _show_cell(cell, per, flow.sizes[g].exact, mask) for g, cell in cells.items()},
        rates={g: _bins(rates.edges, getattr(rates, g)).steps(period, per, mask, [cells[g].events]) for g in GROUPS},
        first_events=None
        if mask.small(*(sum(table.events) for table in tables.values()))
        else {group: FirstEventCurve(table, _steps(table, mask)) for group, table in tables.items()},
    )


def _show_cell(cell: IncidenceCell, per: float, size_shown: bool, mask: Mask) -> Cell:
    rate = "none" if cell.rate is None else number(cell.events / cell.person_time * per)
    if not size_shown:  # With full follow-up, person-time over the window is the group's size.
        return Cell(WITHHELD, WITHHELD.text, rate)
    return Cell(mask.show(cell.events), number(cell.person_time / per), rate)


def _bins(edges: list[float], rates: BinnedRates) -> Bins:
    return Bins(
        edges, rates.events, rates.weighted_events or rates.events, rates.weighted_person_time or rates.person_time
    )


def mask_deaths(result: Result, flow: Flow, mask: Mask) -> dict[Group, Count] | None:
    """A group's size, less its deaths, counts its survivors."""
    if result.deaths is None:
        return None
    sizes = {"treated": result.matching.treated, "control": result.matching.controls}

    def shown(group: Group, died: int) -> Count:
        return mask.show(died) if flow.sizes[group].exact and not mask.small(sizes[group] - died) else WITHHELD

    return {group: shown(group, getattr(result.deaths, group)) for group in GROUPS}


def _steps(table: LifeTable, mask: Mask) -> list[range]:
    """The rows of each step of a curve, for as long as enough patients are left."""
    at_risk, events = sum(table.events + table.censored), []
    for row_events, row_censored in zip(table.events, table.censored, strict=True):
        if mask.small(at_risk, at_risk - row_events):
            break
        events.append(row_events)
        at_risk -= row_events + row_censored
    return merge_runs(events, mask)
