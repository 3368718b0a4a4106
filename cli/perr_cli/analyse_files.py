"""What `perr analyse` reads from the disk and writes to it."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

from perr.analysis import Analysis
from perr.app.exports import episodes_csv, matches_csv
from perr.cohort.model import Cohort
from perr.design import Design
from perr.errors import printable
from perr.inputs.extracts.omop.cohort_tables import cohort_from_omop
from perr.inputs.files import FileFormat, cohort_from_files
from perr.inputs.problems import file_place
from perr.inputs.table_file import file_errors, opened
from perr.limits import Limits
from perr.method.summaries.episodes import EpisodeModel

_EPISODE_FILES = {model: f"episodes-{model}.csv" for model in get_args(EpisodeModel)}
_MATCHES_FILE = "matches.csv"


def load_cohort(
    paths: list[Path], streams: Path | None, omop_ids: tuple[int, int] | None, format: FileFormat, limits: Limits
) -> Cohort:
    with ExitStack() as stack:
        sources = [stack.enter_context(opened(path, limits)) for path in paths]
        if streams:
            given = stack.enter_context(opened(streams, limits))
            return cohort_from_files(sources[0], next(iter(sources[1:]), None), given, format=format, limits=limits)
        if omop_ids is None:
            return cohort_from_files(*sources, format=format, limits=limits)
        treatment, outcome = omop_ids
        return cohort_from_omop(
            *sources, treatment_cohort_id=treatment, outcome_cohort_id=outcome, format=format, limits=limits
        )


def check_outputs(pages: list[Path], export: Path | None, inputs: list[Path]) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    outputs = list(pages)
    if export:
        outputs += [export / name for name in (_MATCHES_FILE, *_EPISODE_FILES.values())]
    read = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        place = file_place(printable(str(path)))
        if os.path.realpath(path) in read:
            raise place.refusal("is one of the input files; choose another name")
        if list(map(os.path.realpath, outputs)).count(os.path.realpath(path)) > 1:
            raise place.refusal("is named for two outputs; choose another name for one")
        with file_errors(path, "written"):
            if path.is_dir():
                raise place.refusal("is a folder; name a file")
            folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(path if path.exists() else folder, os.W_OK)):
            raise place.refusal("cannot be written; choose another place")


def write(path: Path, chunks: Iterable[bytes]) -> None:
    with file_errors(path, "written"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(chunks)


def write_exports(folder: Path, cohort: Cohort, design: Design, analysis: Analysis) -> None:
    write(folder / _MATCHES_FILE, matches_csv(cohort, design, analysis.matches))
    for model, name in _EPISODE_FILES.items():
        # Without a correction this file is a bare header, so that none is left from an earlier run.
        write(folder / name, episodes_csv(cohort, design, analysis.matches, model))
