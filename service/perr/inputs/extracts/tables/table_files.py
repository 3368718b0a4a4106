"""The files that an extract's tables may be in, by name."""

import errno
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, cast

from perr.errors import TooLargeError, printable
from perr.inputs.problems import file_place
from perr.inputs.table_file import TableFile, file_errors, opened
from perr.limits import MIB, Limits

# A file is opened only if the extract names it. Its name has `/` between folders, and is never used as a path.
TableFiles = Mapping[str, Callable[[], AbstractContextManager[TableFile]]]

_MOST_FILES = 20_000
_MOST_OPEN = 50  # A table may have more parts than a process may have open files.
_MAX_COMPRESSION, _HARMLESS_BYTES = 200, 32 * MIB
_LARGEST_INDEX = 16 * MIB  # zipfile reads an archive's index whole, and holds it as far larger objects.


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def table_files_of_sources(sources: Mapping[str, Sequence[TableFile]]) -> TableFiles:
    """Several files under one name are that table's parts."""

    def as_it_is(source: TableFile) -> AbstractContextManager[TableFile]:
        return nullcontext(source)

    return {
        name if len(parts) == 1 else f"{name}/part-{number}": partial(as_it_is, source)
        for name, parts in sources.items()
        for number, source in enumerate(parts)
    }


def table_files_of_folder(folder: Path, limits: Limits) -> TableFiles:
    def files() -> Iterator[Path]:
        for parent, folders, names in os.walk(folder):
            folders[:] = sorted(name for name in folders if not _is_hidden(name))
            yield from (Path(parent, name) for name in sorted(names) if not _is_hidden(name))

    with file_errors(folder, "read"):
        next(folder.iterdir(), None)  # os.walk would take a folder that is closed to us for an empty one.
    paths = list(islice(files(), _MOST_FILES + 1))
    if len(paths) > _MOST_FILES:
        raise file_place(printable(str(folder))).refusal(
            f"holds over {_MOST_FILES:,} files; name the tables' own folder"
        )
    return {path.relative_to(folder).as_posix(): partial(opened, path, limits) for path in paths}


class _Archive:
    """The sizes that a zip declares can be trusted, since zipfile never gives more than they say."""

    def __init__(self, source: TableFile, limits: Limits, stack: ExitStack) -> None:
        self._name, self._limits, self._stack = printable(source.name), limits, stack
        self._unpacked: dict[str, TableFile] = {}
        self._checked: set[str] = set()
        self._bytes = 0
        stream = _ShortReads(cast(BinaryIO, source.content))
        try:
            self.zip = stack.enter_context(zipfile.ZipFile(cast(BinaryIO, stream)))
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, EOFError):
            raise file_place(self._name).refusal("is not a zip archive, or is damaged or cut short") from None
        if len(self.zip.infolist()) > _MOST_FILES:
            raise stream.too_many()

    def unpacked(self, name: str, entry: zipfile.ZipInfo) -> AbstractContextManager[TableFile]:
        if name not in self._unpacked:
            if name not in self._checked:
                self._check(printable(name), entry)
                self._checked.add(name)
            if len(self._unpacked) >= _MOST_OPEN:
                cast(BinaryIO, self._unpacked.pop(next(iter(self._unpacked))).content).close()
            # A file without a name leaves no patient data behind after a crash.
            file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            try:
                with self.zip.open(entry) as packed:
                    shutil.copyfileobj(packed, file, MIB)
            except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError) as error:
                if getattr(error, "errno", None) == errno.ENOSPC:
                    raise
                raise file_place(printable(name)).refusal(f"is damaged in {self._name}; pack it again") from None
            self._unpacked[name] = TableFile(name, file)
        return nullcontext(self._unpacked[name])

    def _check(self, name: str, entry: zipfile.ZipInfo) -> None:
        if entry.flag_bits & 1:
            raise file_place(name).refusal(f"is protected by a password in {self._name}; pack it without one")
        # zipfile unpacks the other methods without a bound on each step's size.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise file_place(name).refusal(f"is packed in an unusual way in {self._name}; pack it with plain Deflate")
        self._bytes += entry.file_size
        if self._bytes > self._limits.max_unpacked_bytes:
            raise TooLargeError(
                f"The tables in {self._name} unpack to more than the {self._limits.max_unpacked_bytes:,} bytes allowed "
                "(PERR_MAX_UNPACKED_BYTES). Leave out the rows and columns that the extract does not need."
            )
        if entry.file_size > max(_HARMLESS_BYTES, _MAX_COMPRESSION * entry.compress_size):
            raise TooLargeError(
                f"{name} unpacks to over {_MAX_COMPRESSION} times its size, far more than a table of patients does. "
                "If it is one, send it as plain CSV."
            )


class _ShortReads:
    """A stream that refuses to give an index too large to hold."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def read(self, size: int = -1) -> bytes:
        if size > _LARGEST_INDEX:
            raise self.too_many()
        return self._stream.read(size)

    def too_many(self) -> TooLargeError:
        return TooLargeError(f"The zip holds over {_MOST_FILES:,} files. Pack only the tables that the extract names.")

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextmanager
def table_files_of_zip(source: TableFile, limits: Limits) -> Iterator[TableFiles]:
    with ExitStack() as stack:
        archive = _Archive(source, limits, stack)
        table_files = {}
        for entry in archive.zip.infolist():
            steps = [step for step in entry.filename.replace("\\", "/").split("/") if step not in ("", ".", "..")]
            name = "/".join(steps)
            if not name or entry.filename.endswith(("/", "\\")) or any(map(_is_hidden, steps)):
                continue
            if name in table_files:
                raise file_place(printable(source.name)).refusal(f"holds `{printable(name)}` twice; pack it again")
            table_files[name] = partial(archive.unpacked, name, entry)
        if "[Content_Types].xml" in table_files:
            detail = "is a workbook, not a zip of tables; save each table as a file, and give their folder or zip"
            raise file_place(printable(source.name)).refusal(detail)
        yield table_files
