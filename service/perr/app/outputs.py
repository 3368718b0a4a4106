"""Pages, images and exports. They take too long for the server's own process, so a child runs them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import Literal

from perr.app.estimate_rows import (
    EstimateRow,
    EstimateRows,
    MaskedEstimateRow,
    MaskedEstimateRows,
    estimates_csv,
    masked,
)
from perr.app.exports import EPISODES_HEADER, episode_lines, matches_csv
from perr.app.processes.child import Context
from perr.app.store import patient_data, results
from perr.app.store.audit import Caller
from perr.app.store.estimates import EstimateFilter, select_estimates
from perr.app.store.parquet import cohort_from_parquet, matches_from_parquet
from perr.app.stored_results import open_result
from perr.design import Design
from perr.method.disclosure import without_sparse_summaries
from perr.method.summaries.episodes import EpisodeModel
from perr.reporting import ReportView
from perr.reporting.masking.counts import Mask
from perr.result import Result, with_extract_screened
from perr.simulation.example import EXAMPLE_DESIGN, EXAMPLE_LABEL, example_payload


def result_for(caller: Caller, stored: str, mask_below: int) -> Result:
    """A stored result as this key may see it. It may be older than the rule, or than the setting."""
    result = open_result(stored)
    if not caller.read_only:
        return result
    return without_sparse_summaries(with_extract_screened(result), mask_below, by_subtraction=True)


def report(
    context: Context, *, result: str, label: str | None, analysis_id: str, finished_at: datetime, view: ReportView
) -> bytes:
    from perr.reporting.page import render_report  # The server itself never loads matplotlib.

    return render_report(
        Result.model_validate_json(result),
        label=label,
        analysis_id=analysis_id,
        finished_at=finished_at,
        view=view,
        mask_below=context.settings.mask_below,
    ).encode()


def figure(context: Context, *, result: str, name: str, format: Literal["svg", "png"]) -> bytes:
    from perr.reporting.figures import render_figure

    return render_figure(Result.model_validate_json(result), name, format, mask_below=context.settings.mask_below)


def example(_: Context) -> bytes:
    design = EXAMPLE_DESIGN.model_dump(mode="json", exclude_unset=True)
    return json.dumps({"label": EXAMPLE_LABEL, "design": design, "cohort": example_payload()}).encode()


def export(context: Context, *, job_id: str, cohort_id: str, design: Design, model: EpisodeModel | None) -> None:
    """Emits the episodes of `model`, or without one the matched sets, piece by piece."""
    stored = [patient_data.read(context.database, cohort_id=cohort_id, job_id=owner) for owner in (None, job_id)]
    if model:  # From here on a deletion does no harm, so the answer may begin.
        context.emit(EPISODES_HEADER)
    cohort = replace(cohort_from_parquet(stored.pop(0)), covariates={})
    matches = matches_from_parquet(stored.pop())
    for piece in episode_lines(cohort, design, matches, model) if model else matches_csv(cohort, design, matches):
        context.emit(piece)


def estimates(
    context: Context, *, caller: Caller, wanted: EstimateFilter, format: Literal["json", "csv"]
) -> tuple[bytes, str | None]:
    """A page of rows, and the cursor of the next."""
    stored, next_cursor = select_estimates(context.database, caller, wanted)
    rows = [EstimateRow.model_validate(row, from_attributes=True) for row in stored]
    page: EstimateRows | MaskedEstimateRows = EstimateRows(items=rows, next_cursor=next_cursor)
    if caller.masked:
        page = MaskedEstimateRows(items=list(_masked(context, rows)), next_cursor=next_cursor)
    return estimates_csv(page.items) if format == "csv" else page.model_dump_json().encode(), next_cursor


def _masked(context: Context, rows: list[EstimateRow]) -> Iterator[MaskedEstimateRow]:
    for job_id, of_job in groupby(rows, lambda row: row.analysis_id):
        if body := results.body_of(context.database, job_id):  # Else it was deleted just now.
            result = Result.model_validate_json(body)
            yield from (masked(row, result, Mask(context.settings.mask_below)) for row in of_job)
