"""What `perr analyse` reads from the disk and writes to it."""

import io
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from service.analysis import Analysis
from service.cohort.files import FileFormat, Source, cohort_from_files
from service.cohort.findings import Place, file_place
from service.cohort.json_errors import problems_from_validation
from service.cohort.loaded import LoadedCohort
from service.cohort.model import Cohort
from service.cohort.names import printable
from service.cohort.omop import cohort_from_omop
from service.design import Design
from service.exports import episodes_csv, matches_csv
from service.limits import MIB, Limits
from service.method.episodes import EpisodeModel

Model = TypeVar("Model", bound=BaseModel)

_EPISODE_FILES = {model: f"episodes-{model}.csv" for model in get_args(EpisodeModel)}
_MATCHES_FILE = "matches.csv"


@contextmanager
def _explained(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise file_place(printable(str(path))).refusal(f"cannot be {verb}: {error.strerror}") from None


def read_options(argument: str | None, model: type[Model], name: str) -> Model:
    """`argument` is the path of a JSON file, or the JSON itself."""
    if argument is None:
        return model()
    inline = argument.lstrip().startswith("{")
    source = f"--{name}" if inline else printable(argument)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise Place(source).refusal(f"gives `{printable(key)}` twice; keep one")
        return dict(pairs)

    content: str | bytes = argument
    if not inline:
        with _explained(Path(argument), "read"), Path(argument).open("rb") as file:
            content = file.read(16 * MIB)
    try:
        data = json.loads(content, object_pairs_hook=without_repeats)  # It knows UTF-16 and byte-order marks.
    except json.JSONDecodeError as error:
        raise Place(f"{source}, line {error.lineno}, column {error.colno}").refusal(
            f"is not valid JSON: {error.msg.removesuffix(' at')}"
        ) from None
    except (ValueError, RecursionError):
        raise Place(source).refusal("is not valid JSON in UTF-8 or UTF-16") from None
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise problems_from_validation(error.errors(), f"{name}.") from None


def load_cohort(
    paths: list[Path], omop_ids: tuple[int, int] | None, format: FileFormat, limits: Limits
) -> LoadedCohort:
    with ExitStack() as stack:
        sources = []
        for path in paths:
            with _explained(path, "read"):
                stream: BinaryIO = stack.enter_context(path.open("rb"))
                if not stream.seekable():  # A pipe
                    stream = io.BytesIO(stream.read(limits.max_unpacked_bytes + 1))
            sources.append(Source(str(path), stream))
        if omop_ids is None:
            return cohort_from_files(*sources, format=format, limits=limits)
        treatment, outcome = omop_ids
        return cohort_from_omop(
            *sources, treatment_cohort_id=treatment, outcome_cohort_id=outcome, format=format, limits=limits
        )


def check_outputs(report: Path | None, export: Path | None, inputs: list[Path]) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    outputs = [report] if report else []
    if export:
        outputs += [export / name for name in (_MATCHES_FILE, *_EPISODE_FILES.values())]
    read = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        place = file_place(printable(str(path)))
        if os.path.realpath(path) in read:
            raise place.refusal("is one of the input files; choose another name")
        with _explained(path, "written"):
            if path.is_dir():
                raise place.refusal("is a folder; name a file")
            folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(path if path.exists() else folder, os.W_OK)):
            raise place.refusal("cannot be written; choose another place")


def write(path: Path, chunks: Iterable[bytes]) -> None:
    with _explained(path, "written"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(chunks)


def write_exports(folder: Path, cohort: Cohort, design: Design, analysis: Analysis) -> None:
    write(folder / _MATCHES_FILE, matches_csv(cohort, design, analysis.matches))
    for model, name in _EPISODE_FILES.items():
        # Without a correction this file is a bare header, so that none is left from an earlier run.
        write(folder / name, episodes_csv(cohort, design, analysis.matches, model))
