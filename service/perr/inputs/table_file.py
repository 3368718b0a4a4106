"""Opens a file by what it holds, whatever its name says."""

import gzip
import io
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa

from perr.errors import InvalidInputError, TooLargeError, printable
from perr.inputs.options import FileFormat
from perr.inputs.parsing.layout import Layout
from perr.inputs.problems import ProblemCollector, file_place
from perr.inputs.readers.arrow import read_arrow
from perr.inputs.readers.formats import GZIP, format_of
from perr.inputs.table import Table, TableBuilder
from perr.limits import MIB, Limits


@dataclass(frozen=True)
class TableFile:
    name: str  # What messages call the file
    content: BinaryIO | pa.Table  # A stream must be seekable.


@contextmanager
def file_errors(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise file_place(printable(str(path))).refusal(f"cannot be {verb}: {error.strerror}") from None


@contextmanager
def opened(path: Path, limits: Limits) -> Iterator[TableFile]:
    with ExitStack() as stack:
        with file_errors(path, "read"):
            stream: BinaryIO = stack.enter_context(path.open("rb"))
            if not stream.seekable():  # A pipe
                stream = io.BytesIO(stream.read(limits.max_unpacked_bytes + 1))
        yield TableFile(str(path), stream)


def read_table(
    source: TableFile, layout: Layout, format: FileFormat, limits: Limits, collector: ProblemCollector
) -> Table:
    builder = TableBuilder(printable(source.name) or layout.table, layout, format, limits, collector)
    return read_into(builder, source)


def read_into(builder: TableBuilder, source: TableFile) -> Table:
    if isinstance(source.content, pa.Table):
        read_arrow(source.content, builder)
        return builder.finish("table")
    stream = source.content
    size = stream.seek(0, 2)
    builder.check_size(size)
    with ExitStack() as stack:
        if _head(stream).startswith(GZIP):
            builder.details["gzipped"] = True
            stream = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
            _measure_gzip(stream, size, builder)
        format = format_of(_head(stream), builder)
        kind = builder.kind = format.kind
        if kind not in ("csv", "jsonl") and stream is not source.content:  # These readers jump about.
            packed, stream = stream, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(packed, stream)
            stream.seek(0)
        try:
            format.read(stream, builder)
            return builder.finish(kind)
        except (InvalidInputError, TooLargeError, MemoryError):
            raise
        except UnicodeError:
            detail = "has text in another encoding than expected; set the format option `encoding`"
        except Exception:  # The libraries raise all sorts on a broken file, and may quote its content.
            detail = f"cannot be read as a {kind} file: it is damaged or cut short; export it again"
    raise builder.place().refusal(detail)


def _head(stream: BinaryIO) -> bytes:
    stream.seek(0)
    head = stream.read(1024)
    stream.seek(0)
    return head


def _measure_gzip(stream: BinaryIO, packed_size: int, builder: TableBuilder) -> None:
    """Unpack it once without keeping anything: the size that gzip declares can be false."""
    size = 0
    try:
        while block := stream.read(MIB):
            size += len(block)
            builder.check_size(size)
            builder.check_compression(size, packed_size, harmless=32 * MIB)
    except (OSError, EOFError, zlib.error):
        raise builder.place().refusal("is a damaged or incomplete gzip file; pack it again") from None
