"""Patient-level exports. A read-only key reaches none of them."""

import tempfile
from collections.abc import Iterator
from typing import IO

from anyio import to_thread
from fastapi import Response
from fastapi.responses import StreamingResponse

from perr.app import outputs
from perr.app.estimate_rows import Digest
from perr.app.records import AnalysisJob
from perr.app.store import results
from perr.app.store.audit import Caller, record_access
from perr.app.store.lookup import Row
from perr.errors import ConflictError
from perr.limits import MIB
from perr.method.summaries.episodes import EpisodeModel
from perr_api.access import FullKey
from perr_api.backend import Backend, Services
from perr_api.problems import documented
from perr_api.routes.common import FoundAnalysis, answers_with, router_for

router = router_for("exports")

_CSV = answers_with("text/csv", documented(404, 409, 410))


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(MIB):
            yield piece


async def _export(backend: Backend, caller: Caller, job: Row, model: EpisodeModel | None) -> Response:
    """The file is made whole first, so that an error is an error and never a shorter file."""
    results.require_success(job)
    file = tempfile.SpooledTemporaryFile(max_size=MIB)  # noqa: SIM115
    try:
        await backend.children.call(
            outputs.export,
            long=True,
            on_emit=file.write,
            job_id=job.id,
            cohort_id=job.cohort_id,
            design=AnalysisJob.of(job).design,
            model=model,
        )
        resource = "episodes" if model else "matches"
        await to_thread.run_sync(record_access, backend.database, caller, "export", resource, job.id)
    except BaseException:
        file.close()
        raise
    name = f"episodes-{model}" if model else "matches"
    headers = {"Content-Disposition": f'attachment; filename="{name}-{job.id}.csv"', "Content-Length": str(file.tell())}
    return StreamingResponse(_pieces(file), headers=headers, media_type="text/csv")


@router.get("/v1/analyses/{id}/matches.csv", **_CSV)
async def export_matches(caller: FullKey, job: FoundAnalysis, backend: Services) -> Response:
    """A row for each matched patient, with their set and index time."""
    return await _export(backend, caller, job, None)


@router.get("/v1/analyses/{id}/episodes.csv", **_CSV)
async def export_episodes(
    caller: FullKey, job: FoundAnalysis, backend: Services, model: EpisodeModel = "ag"
) -> Response:
    """A row for each interval (start, stop] of a model, to refit it in R or Stata."""
    if model == "corrected":
        stored = await to_thread.run_sync(results.stored_result, backend.database, job)
        if "corrected" not in Digest.model_validate_json(stored.digest).estimates:
            raise ConflictError("not_corrected", "The correction was not applied to this analysis. Use `model=ag`.")
    return await _export(backend, caller, job, model)
