"""Which encoding a text is in."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from perr.inputs.table import TableBuilder
from perr.limits import MIB

UNDECODED = "\udc80"  # Stands for bytes that do not fit the encoding

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950"),
]
_SAMPLE_BYTES = 100_000
# No Western word has these bytes, or so many accents in a row.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?:\x83.){3}")


def decoding_of(stream: BinaryIO, builder: TableBuilder) -> tuple[str, str]:
    """The encoding, and what to do with bytes that do not fit it."""
    known = marked_encoding(next(blocks_of(stream), b"")[:4096]) or builder.format.encoding
    if known or (guess := code_page(blocks_of(stream))) is None:
        return known or "utf-8", "perr.mark"
    if guess == "cp1252" and is_utf8_with_strays(blocks_of(stream)):
        warn_of_encoding("UTF-8 with some letters in cp1252", builder)
        return "utf-8", "perr.western"
    warn_of_encoding(guess, builder)
    return guess, "perr.mark"


@contextmanager
def decoded(stream: BinaryIO, decoding: tuple[str, str]) -> Iterator[io.TextIOWrapper]:
    """The text from its start. The stream stays open."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, *decoding)
    try:
        yield text
    finally:
        text.detach()


def blocks_of(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    return iter(lambda: stream.read(MIB), b"")


def marked_encoding(head: bytes) -> str | None:
    """By its byte-order mark, or by the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def unmarked_encoding(blocks: Iterable[bytes], builder: TableBuilder) -> str:
    """A code page leaves no mark, so the choice of one comes with a warning."""
    if builder.format.encoding:
        return builder.format.encoding
    if guess := code_page(blocks):
        warn_of_encoding(guess, builder)
    return guess or "utf-8"


def code_page(blocks: Iterable[bytes]) -> str | None:
    """The likeliest one, or None if all of the text is UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    block = b""
    try:
        for block in blocks:
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _likeliest(block)
    return None


def is_utf8_with_strays(blocks: Iterable[bytes]) -> bool:
    """As when two exports were joined. Read as one code page, one word would come out in two spellings."""
    decoder, beyond_ascii, stray = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
    for text in map(decoder.decode, blocks):
        stray += text.count("\ufffd")
        beyond_ascii += len(text) - len(text.encode("ascii", "ignore"))
    return 0 < 3 * stray <= beyond_ascii  # East Asian code pages pass as UTF-8 now and then.


def as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("perr.mark", lambda error: (UNDECODED, getattr(error, "end", 0)))
codecs.register_error("perr.western", as_western)


def warn_of_encoding(assumed: str, builder: TableBuilder) -> None:
    builder.collector.warn(
        "encoding_assumed",
        f"{builder.file} is not UTF-8, and was read as {assumed}. If its letters come out wrong, "
        "set the format option `encoding`.",
    )


def _likeliest(block: bytes) -> str:
    words = re.findall(rb"[^\x00-\x1f,;\"]+", block)
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))[:_SAMPLE_BYTES]
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
