"""Pages, images and exports. They take too long for the server's own process, so a child runs them."""

from datetime import datetime
from typing import Literal

from perr.app.estimate_rows import EstimateRows, estimate_rows, estimates_csv
from perr.app.exports import episodes_csv, matches_csv
from perr.app.processes.child import Context
from perr.app.store import patient_data, results
from perr.app.store.audit import Caller
from perr.app.store.parquet import cohort_from_parquet, matches_from_parquet
from perr.design import Design
from perr.disclosure import without_sparse_summaries
from perr.method.summaries.episodes import EpisodeModel
from perr.result import Result


def result_for(caller: Caller, stored: str, mask_below: int) -> Result:
    """A stored result as this key may see it. It may be older than the rule, or than the setting."""
    result = Result.model_validate_json(stored)
    return without_sparse_summaries(result, mask_below, by_subtraction=True) if caller.read_only else result


def report(context: Context, *, result: str, label: str | None, analysis_id: str, finished_at: datetime) -> bytes:
    from perr.reporting.page import render_report  # The server itself never loads matplotlib.

    return render_report(
        Result.model_validate_json(result),
        label=label,
        analysis_id=analysis_id,
        finished_at=finished_at,
        mask_below=context.settings.mask_below,
    ).encode()


def figure(context: Context, *, result: str, name: str, format: Literal["svg", "png"]) -> bytes:
    from perr.reporting.figures import render_figure

    return render_figure(Result.model_validate_json(result), name, format, mask_below=context.settings.mask_below)


def export(context: Context, *, job_id: str, cohort_id: str, design: Design, model: EpisodeModel | None) -> None:
    """Emits the episodes of `model`, or without one the matched sets, piece by piece."""
    matches = matches_from_parquet(patient_data.read(context.database, cohort_id=cohort_id, job_id=job_id))
    cohort = cohort_from_parquet(patient_data.read(context.database, cohort_id=cohort_id))
    for piece in episodes_csv(cohort, design, matches, model) if model else matches_csv(cohort, design, matches):
        context.emit(piece)


def estimates(context: Context, *, caller: Caller, label: str | None, format: Literal["json", "csv"]) -> bytes:
    rows = estimate_rows(results.digests(context.database, caller, label))
    return estimates_csv(rows) if format == "csv" else EstimateRows(items=list(rows)).model_dump_json().encode()
