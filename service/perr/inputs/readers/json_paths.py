"""Paths such as `code.coding.code` into nested JSON objects. A path goes into every element of a list.

`coding[0].code` takes only the first.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from perr.errors import MAX_NAME_LENGTH
from perr.inputs.parsing.cells import number_text
from perr.inputs.parsing.lists import SEPARATOR

_INDEX = r"\[(\d{1,6})\]"


def without_indexes(path: str) -> str:
    return re.sub(_INDEX, "", path)


def add_paths(record: dict[str, Any], found: dict[str, None], prefix: str = "") -> None:
    """Add the paths that lead to a value or to null."""
    for key, value in record.items():
        _add_path(value, found, prefix + key)


def _add_path(value: Any, found: dict[str, None], path: str) -> None:
    if len(path) > MAX_NAME_LENGTH:  # Nothing could name it.
        found[path[: MAX_NAME_LENGTH + 1]] = None
    elif type(value) is dict:
        add_paths(value, found, f"{path}.")
    elif type(value) is list and value:
        for element in value:
            _add_path(element, found, path)
    else:
        found[path] = None


@dataclass(eq=False, slots=True)
class _Step:
    by_key: dict[str, "_Step"] = field(default_factory=dict)
    by_index: dict[int, "_Step"] = field(default_factory=dict)
    columns: list[int] = field(default_factory=list)  # Whose paths end here


class PathReader:
    """Takes the values at some paths from each record, and looks at nothing else."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._root, self._width = _Step(), len(paths)
        steps: dict[str, _Step] = {}
        for column, path in enumerate(paths):
            passed = [(0, self._root)]  # Where a key may start
            for mark in re.finditer(rf"\.|{_INDEX}|\Z", path):
                step = steps.setdefault(path[: mark.start()], _Step())
                for start, earlier in passed:  # A key may itself hold dots.
                    earlier.by_key[path[start : mark.start()]] = step
                if mark[1]:
                    step.by_index[int(mark[1])] = steps.setdefault(path[: mark.end()], _Step())
                passed += [(mark.end(), step)] * (mark[0] == ".")
            steps[path].columns.append(column)

    def cells(self, record: dict[str, Any]) -> list[str | None]:
        """As text, with `SEPARATOR` between a path's distinct values."""
        found: dict[int, dict[str, None]] = {}
        _collect(record, self._root, found)
        row: list[str | None] = [None] * self._width
        for column, texts in found.items():
            row[column] = SEPARATOR.join(texts)
        return row


def _collect(value: Any, step: _Step, found: dict[int, dict[str, None]], in_list: bool = False) -> None:
    if step.by_index and not in_list:
        elements = value if type(value) is list else [value]
        for index, inner in step.by_index.items():
            if index < len(elements):
                _collect(elements[index], inner, found)
    if type(value) is dict:
        by_key = step.by_key
        for key in by_key if len(by_key) < len(value) else value:
            if key in value and key in by_key:
                _collect(value[key], by_key[key], found)
    elif type(value) is list:
        for element in value:
            _collect(element, step, found, True)
    elif step.columns and (text := _text(value)):
        for column in step.columns:
            found.setdefault(column, {})[text] = None


def _text(value: str | float | bool | None) -> str:
    if isinstance(value, str):
        return value.strip().replace(SEPARATOR, "\ufffd")
    if value is None or value != value:
        return ""
    return str(value).lower() if isinstance(value, bool) else number_text(value)
