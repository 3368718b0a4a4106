"""The parts of a multipart upload."""

import asyncio
import re
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from starlette.datastructures import FormData, Headers
from starlette.formparsers import MultiPartException, MultiPartParser

from perr.errors import InvalidInputError, Problem, printable, refusal
from perr.inputs.extracts.spec import Extract
from perr.inputs.files import TableFile
from perr.inputs.options import FileFormat
from perr.json_input import parse_json, validated
from perr.limits import MIB


class _Parser(MultiPartParser):
    complete = False

    def on_end(self) -> None:
        self.complete = True


class Form:
    def __init__(self, parts: FormData) -> None:
        self._parts = parts

    @property
    def names(self) -> list[str]:
        return list(self._parts)

    def check(
        self,
        *,
        files: Sequence[str],
        fields: Sequence[str],
        optional_files: Sequence[str] = (),
        repeatable: Sequence[str] = (),
    ) -> None:
        """`files` and `fields` are required, and `format` is allowed."""
        known = [*files, *optional_files, *fields, "format"]
        problems = [Problem(where=name, detail="is required") for name in (*files, *fields) if name not in self._parts]
        for name in self._parts:
            values = self._parts.getlist(name)
            if name not in known:
                detail = f"is not a known part; the parts are {', '.join(known)}"
            elif len(values) > 1 and name not in repeatable:
                detail = "was sent more than once"
            elif name in (*files, *optional_files) and any(isinstance(value, str) for value in values):
                detail = f"must be a file, sent with a file name (curl: -F {printable(name)}=@FILE)"
            else:
                continue
            problems.append(Problem(where=printable(name), detail=detail))
        if problems:
            raise InvalidInputError(problems)

    def file(self, name: str) -> TableFile:
        return self.files(name)[0]

    def files(self, name: str) -> list[TableFile]:
        uploads = [upload for upload in self._parts.getlist(name) if not isinstance(upload, str)]
        return [
            TableFile(printable(re.split(r"[/\\]", each.filename or "")[-1]) or name, each.file) for each in uploads
        ]

    def _field(self, name: str) -> bytes:
        """Clients send a field as text or as a small file."""
        value = self._parts.get(name, "")
        content = value.encode() if isinstance(value, str) else value.file.read(MIB + 1)
        if len(content) > MIB:
            raise refusal(name, "is over 1 MiB long")
        return content

    def whole_number(self, name: str) -> int:
        if not re.fullmatch(rb"\s*-?[0-9]{1,18}\s*", text := self._field(name)):
            raise refusal(name, "must be a whole number")
        return int(text)

    def extract(self) -> Extract:
        return validated(Extract, parse_json(self._field("extract"), "extract"), "extract").with_format(
            self.file_format()
        )

    def file_format(self) -> FileFormat:
        text = self._field("format")
        return validated(FileFormat, parse_json(text, "format"), "format") if text.strip() else FileFormat()


@contextmanager
def opened_form(body: IO[bytes], content_type: str) -> Iterator[Form]:
    async def chunks() -> AsyncGenerator[bytes, None]:
        while chunk := body.read(MIB):
            yield chunk

    parser = _Parser(Headers({"content-type": content_type}), chunks(), max_files=100, max_fields=20)
    try:
        parts = asyncio.run(parser.parse())
    except MultiPartException as error:
        raise refusal("body", f"is not a valid multipart form. {error.message}") from None
    body.close()  # The parts are now in files of their own, so free the disk.
    try:
        if not parser.complete:
            raise refusal("body", "ends before the form's last boundary, so a part may be cut short")
        yield Form(parts)
    finally:
        # The form's own `close` starts a thread, and waits for ever on one that memory is too short to run.
        for _, part in parts.multi_items():
            if not isinstance(part, str):
                part.file.close()
