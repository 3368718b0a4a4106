"""A simulation study, in chunks that may run anywhere and in any order."""

import math
from collections.abc import Sequence

from perr import __version__
from perr.method.progress import Progress, silent
from perr.result import Output
from perr.simulation.replicate import Replicate, run_replicate
from perr.simulation.request import StudyRequest, check_study
from perr.simulation.summary import ScenarioSummary, summarise

__all__ = ["ChunkResult", "StudyRequest", "StudyResult", "check_study", "plan_chunks", "run_chunk", "summarise_study"]

STUDY_FORMAT = 1
# A chunk takes a second or so, unless that would need so many that keeping track of them costs more.
_PATIENTS_A_CHUNK, _MOST_IN_CHUNK, _MOST_CHUNKS_A_SCENARIO = 150_000, 50, 200


class ChunkResult(Output):
    scenario: int
    first_replicate: int
    replicates: list[Replicate]


class StudyResult(Output):
    scenarios: list[ScenarioSummary]
    seed: int
    version: str
    result_format: int = STUDY_FORMAT


def plan_chunks(request: StudyRequest) -> int:
    """How many chunks the study has."""
    return len(request.scenarios()) * math.ceil(request.replicates / _chunk_size(request))


def run_chunk(request: StudyRequest, chunk: int, progress: Progress | None = None) -> ChunkResult:
    size = _chunk_size(request)
    position, part = divmod(chunk, math.ceil(request.replicates / size))
    scenario = request.scenarios()[position]
    numbers = range(part * size, min((part + 1) * size, request.replicates))
    replicates = []
    for done, number in enumerate(numbers):
        (progress or silent)("simulating", done / len(numbers))
        replicates.append(run_replicate(scenario, request.seed, number))
    return ChunkResult(scenario=position, first_replicate=numbers.start, replicates=replicates)


def summarise_study(request: StudyRequest, chunks: Sequence[ChunkResult]) -> StudyResult:
    scenarios = request.scenarios()
    gathered: list[list[Replicate]] = [[] for _ in scenarios]
    for chunk in sorted(chunks, key=lambda chunk: chunk.first_replicate):
        if chunk.first_replicate != len(gathered[chunk.scenario]):
            raise ValueError("A chunk of the study is missing or doubled.")
        gathered[chunk.scenario] += chunk.replicates
    if any(len(replicates) != request.replicates for replicates in gathered):
        raise ValueError("A chunk of the study is missing.")
    return StudyResult(scenarios=list(map(summarise, scenarios, gathered)), seed=request.seed, version=__version__)


def _chunk_size(request: StudyRequest) -> int:
    patients = max(scenario.parameters.patients for scenario in request.scenarios())
    size = min(_PATIENTS_A_CHUNK // patients, _MOST_IN_CHUNK)
    return max(size, math.ceil(request.replicates / _MOST_CHUNKS_A_SCENARIO))
