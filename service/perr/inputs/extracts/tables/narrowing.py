"""SQL conditions that spare a database from sending rows which surely fail a `where`.

Only `RowFilter` decides which rows count. Databases differ from it on spaces, letter case, accents and rounding, so a
condition here may let through a row that fails, but never leaves out one that passes. Text is judged only in a cell
of visible ASCII characters and plain spaces, where all agree.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from perr.inputs.extracts.tables.exact_text import Cell, Condition, ExactText, Type
from perr.inputs.extracts.where.clocks import ISO_DATE
from perr.inputs.extracts.where.patterns import CodeList, LooseCodes
from perr.inputs.extracts.where.row_filter import folded, spelled
from perr.inputs.extracts.where.spec import LONGEST_VALUE, ColumnTest, Value, as_list

# A `float` may have only 4 bytes. MariaDB sends `bits` as bytes. A column of SQLite may hold `any` kind of cell.
Kind = Literal["text", "integer", "float", "decimal", "date", "bits", "bytes", "other", "any"]
WITHOUT_COLLATION = ("integer", "float", "decimal", "date", "bytes")

_PLAIN, _DIGITS = " -~", "0-9"
_IN_ONE_CODE = " -+.-:<-{}~-"  # The plain characters, but for the `,`, `;` and `|` that may stand between codes
_VALUES_PER_LIST = 1_000  # Oracle's limit
_MOST_SPELLED_OUT = 20  # A short list lets the database plan by its values.
_MOST_PATTERNS = 200  # SQLite nests no more than 1,000 conditions.
_BINARY = (sa.LargeBinary, sa.BINARY, sa.VARBINARY, mysql.TINYBLOB, mysql.MEDIUMBLOB, mysql.LONGBLOB)
_ROUNDING = 1e-6  # Of a 4-byte float
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,17})")
# All but ASCII, and the ASCII that other characters fold to: the Kelvin sign is k. SQL Server gives `[` a meaning.
_UNSURE = re.compile(r"(?:[^ -~]|[ik;`\[])+")


def kind_of(column_type: Type, dialect: str) -> Kind:
    kinds: list[tuple[Kind, Any]] = [
        ("text", sa.String | sa.Uuid if dialect == "postgresql" else sa.String),
        ("integer", sa.Integer),
        ("decimal", sa.Double),
        ("float", sa.Float),
        ("decimal", sa.Numeric),
        ("date", sa.Date | sa.DateTime),
        ("bits", mysql.BIT),
        ("bytes", () if dialect == "postgresql" else _BINARY),  # Postgres writes them as text in its own way.
    ]
    found = next((kind for kind, types in kinds if isinstance(column_type, types)), None)
    return "any" if dialect == "sqlite" else found or "other"


def holds_moments(column_type: Type, dialect: str) -> bool:
    """Whether its dates depend on the session's time zone."""
    is_zoned = isinstance(column_type, sa.DateTime) and column_type.timezone and dialect in ("postgresql", "duckdb")
    return is_zoned or isinstance(column_type, mysql.TIMESTAMP)


@dataclass(frozen=True, eq=False)
class ColumnNarrower:
    """Each method gives None where the database cannot help."""

    cell: Cell
    kind: Kind
    exact: ExactText | None

    def by_text(self, test: ColumnTest) -> list[Condition | None]:
        """Codes in another spelling, or among others in a cell, are sent too, so that the filter can warn of them."""
        conditions = [self._may_pass_not_in(test.not_in or [])]
        if test.in_ is not None and None not in test.in_:
            loose = LooseCodes(folded([spelled(value) for value in test.in_ if self.kind in ("text", "any")]))
            conditions.append(self._or_code(self.may_be_among(test.in_), loose))
        if test.starts_with is not None:
            texts = folded(as_list(test.starts_with))
            conditions.append(self._or_code(self._may_hold(texts.to_pylist(), ""), LooseCodes(prefixes=texts)))
        if test.contains is not None:
            conditions.append(self._may_hold(folded(as_list(test.contains)).to_pylist(), "%"))
        if test.codes is not None:
            codes = CodeList(as_list(test.codes), folded([code.strip() for code in as_list(test.codes)]))
            conditions.append(self._may_be_code(codes.whole, codes.prefixes))
        return conditions

    def _or_code(self, condition: Condition | None, loose: LooseCodes) -> Condition | None:
        if condition is None or not (loose.whole or loose.prefixes):
            return condition
        as_code = self._may_be_code(loose.whole, loose.prefixes)
        return condition if as_code is None else sa.or_(condition, as_code)

    def _may_be_code(self, whole: Sequence[str], prefixes: Sequence[str]) -> Condition | None:
        """Compares without any zero, since not every database can take off just the leading ones."""
        whole, prefixes = ([code.replace("0", "") for code in codes] for codes in (whole, prefixes))
        if self.exact is None:  # Any character beyond ASCII becomes a wildcard.
            return self._may_hold(["…".join(code) for code in (*whole, *prefixes)], "%")
        if self.kind not in ("text", "integer", "any"):
            return None
        bare = self._folded()
        for character in ".- 0":
            bare = sa.func.replace(bare, sa.literal_column(f"'{character}'"), sa.literal_column("''"), type_=sa.Text)
        among = self._among(bare, [code for code in whole if code.isascii()], sa.String())
        return sa.or_(among, self._starts_with(bare, prefixes), self.exact.has_other(self.cell, _IN_ONE_CODE))

    def by_range(self, test: ColumnTest) -> list[Condition | None]:
        return [self._may_be_within(test.min, -1), self._may_be_within(test.max, 1)]

    def whole_numbers(self, values: Sequence[Value]) -> list[int] | None:
        """The distinct values as numbers, if they are all whole and the column holds numbers."""
        texts = _texts(values)
        is_whole = self.kind in ("integer", "decimal") and all(map(_WHOLE.fullmatch, texts))
        return sorted(set(map(int, texts))) if is_whole else None

    def may_be_among(self, values: Sequence[Value]) -> Condition | None:
        if (wholes := self.whole_numbers(values)) is not None:
            return self._among(self.cell, wholes, sa.BigInteger())
        if self.kind not in ("text", "any"):
            return None
        has_numbers, texts = not all(isinstance(value, str) for value in values), _texts(values)
        if any(re.match(ISO_DATE, text) for text in texts):  # It matches any time of that day, in the right zone.
            return None
        if self.exact is None:
            return None if has_numbers else self._may_hold(texts, "%")
        # The number 7 may be written as 7.0, +7 or 0.7e1.
        is_unsure = self.exact.has_other(self.cell, _DIGITS if has_numbers else _PLAIN)
        texts = [*texts, *(f"{text}." for text in texts if text[-1:].isalpha())]  # So that the filter can warn of them
        return sa.or_(self._among(self._folded(), [text for text in texts if text.isascii()], sa.String()), is_unsure)

    def _may_pass_not_in(self, values: Sequence[Value]) -> Condition | None:
        texts = [spelled(value).lower() for value in values if value is not None and spelled(value).isascii()]
        if self.kind == "integer" and (wholes := [int(text) for text in texts if _is_as_read(text)]):
            some = wholes if self.exact else wholes[: _VALUES_PER_LIST // 4]  # The filter leaves out the rest.
            return sa.or_(self.cell.is_(None), ~self._among(self.cell, some, sa.BigInteger()))
        if self.kind in ("text", "any") and self.exact and texts:
            is_unsure = self.exact.has_other(self.cell, _PLAIN)
            return sa.or_(self.cell.is_(None), ~self._among(self._folded(), texts, sa.String()), is_unsure)
        return None

    def _may_hold(self, texts: Sequence[str], start: str) -> Condition | None:
        if self.kind not in ("text", "integer", "any"):
            return None
        if self.exact and not start:
            return sa.or_(self._starts_with(self._folded(), texts), self.exact.has_other(self.cell, _PLAIN))
        escaped = [re.sub(r"[/%_]", r"/\g<0>", text) for text in _shortened(texts)]
        if self.exact:
            patterns = [f"%{text}%" for text in escaped if text.isascii()]
            return sa.or_(*_like(self._folded(), patterns), self.exact.has_other(self.cell, _PLAIN))
        # With no way to tell a plain cell, ask only for what a passing cell holds under any collation.
        text = sa.cast(self.cell, sa.String(40)) if self.kind == "integer" else self.cell
        patterns = [f"%{_UNSURE.sub('%', text)}%" for text in escaped]
        return sa.or_(*_like(sa.func.lower(text, type_=sa.String), patterns))

    def _starts_with(self, text: Cell, prefixes: Sequence[str]) -> Condition:
        by_length = defaultdict(list)
        for prefix in (each[:_MOST_PATTERNS] for each in prefixes if each.isascii()):
            by_length[len(prefix)].append(prefix)
        starts = {
            length: sa.func.substr(text, sa.literal_column("1"), sa.literal_column(str(length))) for length in by_length
        }
        return sa.or_(
            sa.false(), *(self._among(starts[length], each, sa.String()) for length, each in by_length.items())
        )

    def _among(self, cell: Cell, values: Sequence[object], kind: Type) -> Condition:
        if self.exact and len(values) > _MOST_SPELLED_OUT:
            return self.exact.among(cell, values, kind)
        lists = [list(values[start : start + _VALUES_PER_LIST]) for start in range(0, len(values), _VALUES_PER_LIST)]
        return sa.or_(sa.false(), *(cell.in_(sa.bindparam(None, each, kind, expanding=True)) for each in lists))

    def _may_be_within(self, bound: str | float | None, side: int) -> Condition | None:
        limit: date | float
        if isinstance(bound, str) and self.kind == "date" and "0002" < bound < "9999":
            limit = date.fromisoformat(bound) + timedelta(days=2 * side)  # For times of day and time zones
        elif isinstance(bound, int | float) and self.kind in ("integer", "float", "decimal", "any"):
            limit = bound + side * _ROUNDING * abs(bound)
        else:
            return None
        cell = self.cell.collate("BINARY") if self.kind == "any" else self.cell
        within = cell <= sa.literal(limit) if side > 0 else cell >= sa.literal(limit)
        return sa.or_(sa.func.typeof(cell).in_(["text", "blob"]), within) if self.kind == "any" else within

    def _folded(self) -> Cell:
        assert self.exact is not None
        return sa.func.lower(sa.func.trim(self.exact.text(self.cell)), type_=sa.Text)


def _is_as_read(text: str) -> bool:
    return bool(_WHOLE.fullmatch(text)) and text != "-0"


def _like(text: Cell, patterns: Sequence[str]) -> list[Condition]:
    return [text.like(sa.literal(pattern, sa.String), escape="/") for pattern in patterns]


def _texts(values: Sequence[Value]) -> list[str]:
    """True also matches the cell 1."""
    return list(folded([spelled(int(value) if isinstance(value, bool) else value) for value in values]).to_pylist())


def _shortened(texts: Sequence[str]) -> list[str]:
    """Few enough for a pattern each. A cell that holds a text also holds its start."""
    for length in (LONGEST_VALUE, 40, 20, *range(12, -1, -1)):
        if len(starts := dict.fromkeys(text[:length] for text in texts)) <= _MOST_PATTERNS:
            break
    return list(starts)
