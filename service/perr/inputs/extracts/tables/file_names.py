"""Which files a table's name stands for: one file, the files that fit a `*`, a folder's, or those with one stem."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from perr.errors import refusal
from perr.inputs.extracts.names import find_name, one_of, quoted
from perr.inputs.extracts.tables.parts import fits, stem_of

_ENDING = re.compile(
    r"(\.(csv2?|tsv|tab|txt|psv|dat|xls[xbm]|parquet|pq|dta|sas7bdat|xpt|ndjson|jsonl?))?(\.gz)?$", re.IGNORECASE
)
_NOT_A_PART = re.compile(r"(^|/)(_|readme)|\.(crc|md|md5|sha\d+)$|manifest$", re.IGNORECASE)


def without_ending(file: str) -> str:
    return _ENDING.sub("", file)


class _Candidate(NamedTuple):
    name: str  # What tells it from its namesakes
    files: list[str]


class FileNames:
    def __init__(self, files: Iterable[str]) -> None:
        self._files = list(files)
        self._folders: dict[str, list[str]] = defaultdict(list)
        self._stems: dict[str, list[str]] = defaultdict(list)
        self._stem_of = dict(zip(self._files, stem_paths(self._files), strict=True))
        for file in self._files:
            self._stems[self._stem_of[file]].append(file)
            for slash in list(re.finditer("/", file))[-10:]:
                if not _NOT_A_PART.search(file[slash.end() :]):
                    self._folders[file[: slash.start()]].append(file)

    def _candidates(self, table: str) -> list[_Candidate]:
        """With or without an ending, and with as many folders as the name has."""
        if "*" in table and table not in self._files:
            return self._fitting(table)
        for spelling in (str, without_ending):
            if found := _named(table, [spelling(file) for file in self._files]):
                return [_Candidate(self._files[k], [self._files[k]]) for k in found]
        for groups in (self._folders, self._stems):
            if found := _named(table, names := list(groups)):
                return [_Candidate(names[k], groups[names[k]]) for k in found]
        return []

    def _fitting(self, pattern: str) -> list[_Candidate]:
        """Parts in several folders make one table only if the name has a `*` among its folders."""
        *folders, last = pattern.split("/")
        by_folder = defaultdict(list)
        for file in self._files:
            *own, name = ["", *file.split("/")]  # So `*/ev` takes one at the top too.
            in_folder = len(own) >= len(folders) and all(map(fits, reversed(folders), reversed(own)))
            if in_folder and not _NOT_A_PART.search(name) and (fits(last, name) or fits(last, without_ending(name))):
                by_folder["/".join([*own[1:], last]) if "*" not in "".join(folders) else pattern].append(file)
        return [_Candidate(*each) for each in by_folder.items()]

    def _chosen(self, table: str) -> list[_Candidate]:
        """One at the top has no longer name by which to tell it from a namesake in a folder."""
        found = self._candidates(table)
        least = min((each.name.count("/") for each in found), default=0)
        return [each for each in found if each.name.count("/") == least <= table.count("/")] or found

    def tables(self) -> list[tuple[str, list[str]]]:
        """Each table's name and files, taking those with one stem for its parts."""
        found, taken = [], {without_ending(file).casefold() for file in self._files}
        for stem, files in self._stems.items():
            folder = stem.removesuffix("/part")
            name = folder if self._folders.get(folder) == files else stem
            is_free = name.casefold() not in taken and self._folders.get(name, files) == files
            is_in_parts = is_free and len(set(map(without_ending, files))) == len(files) > 1
            found += [(name, files)] if is_in_parts else [(without_ending(file), [file]) for file in files]
        return found

    def has(self, table: str) -> bool:
        return bool(self._candidates(table))

    def files_of(self, table: str, path: str) -> list[str]:
        """Refuses, at the extract's `path`, a name that stands for no table or for several."""
        found = self._chosen(table)
        if not found:
            known = [name for name, _ in self.tables() if "/_" not in name]
            one_of([], table, known, path=path, thing="table")
        if len(found) > 1:
            rivals = quoted(each.name for each in found[:5])
            detail = f"{quoted([table])} could be any of the tables {rivals}; name one in full"
            if len({each.name.rpartition("/")[0] for each in found}) == len(found):
                whole = self.name_of(table, [file for each in found for file in each.files])
                detail += f", or read them as one with {quoted([whole])}" if whole else ""
            raise refusal(path, detail)
        self._check_parts(found[0], path)
        return found[0].files

    def _check_parts(self, table: _Candidate, path: str) -> None:
        if len(table.files) == 1:
            return
        seen: dict[str, str] = {}
        for file in table.files:
            if (twin := seen.setdefault(without_ending(file), file)) != file:
                raise refusal(path, f"would read both {quoted([twin])} and {quoted([file])}; remove the copy")
        logs = {file.partition("_delta_log/")[0] for file in self._files if "_delta_log/" in file}
        if table.files[0].startswith(tuple(logs)):
            detail = "is a Delta Lake table, whose folder keeps rows that were deleted; export it as plain Parquet"
            raise refusal(path, detail)

    def left_out(self, table: str) -> list[str]:
        """The files that look like more of this table: its namesakes, and those that share its stem."""
        (chosen,) = self._chosen(table)
        others = [file for each in self._candidates(table) for file in each.files if each.name.count("/")]
        others += [
            file for stem in dict.fromkeys(self._stem_of[part] for part in chosen.files) for file in self._stems[stem]
        ]
        others += self._folders.get(without_ending(chosen.name), [])
        read = set(map(without_ending, chosen.files))
        return [file for file in dict.fromkeys(others) if without_ending(file) not in read]

    def name_of(self, table: str, files: Sequence[str]) -> str | None:
        """A name like `table` that stands for just these files."""
        stem = self._stem_of[files[0]]
        for name in (stem.removesuffix("/part"), f"{stem}*", f"*/{table}", f"*/{table}*", f"*/{table}/*"):
            if [set(each.files) for each in self._chosen(name)] == [set(files)]:
                return name
        return None


def stem_paths(files: Sequence[str]) -> list[str]:
    """Each file's path without its ending and its part's number. Those that differ only in case get one spelling."""
    spellings: dict[tuple[str, str], str] = {}
    places = (without_ending(file).rpartition("/") for file in files)
    return [
        spellings.setdefault((folder, stem_of(name).casefold()), folder + slash + stem_of(name))
        for folder, slash, name in places
    ]


def _named(table: str, names: Sequence[str]) -> list[int]:
    paths = [name.split("/") for name in names]
    for depth in range(1, max(map(len, paths), default=0) + 1):
        if found := find_name(table, ["/".join(path[-depth:]) for path in paths]):
            return found
    return []
