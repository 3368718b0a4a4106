"""The WHERE clauses that give some selections all the rows of one table that they may need."""

from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.tables.exact_text import EXACT_TEXT, Condition
from perr.inputs.extracts.tables.narrowing import WITHOUT_COLLATION, ColumnNarrower
from perr.inputs.extracts.where.spec import ColumnTest, Value

MOST_BOUND = {"mssql": 2_000, "mariadb": 1_000_000}  # MariaDB's driver writes them into the query.
MOST_BOUND_ELSEWHERE = 30_000

Where = Mapping[str, ColumnTest]


class Conditions:
    """A list of conditions is one query's: a row must meet them all."""

    def __init__(self, narrowers: Mapping[str, ColumnNarrower], dialect: str) -> None:
        self._narrowers = narrowers
        self._most_bound = MOST_BOUND.get(dialect, MOST_BOUND_ELSEWHERE)
        self._binds_whole_lists = dialect in EXACT_TEXT and dialect not in MOST_BOUND

    def of(self, selection: Selection) -> list[list[Condition]]:
        """One query, or one for each batch of a list that is too long for the database. No row is in two."""
        if selection.needs == "all rows":
            return [[]]
        any_of = [self._any_of(selection.any_of)] if selection.any_of else []
        return [self._fitting([*first, *self._offered(where), *any_of]) for first, where in self._batches(selection)]

    def shared(self, selections: Sequence[Selection]) -> list[Condition] | None:
        """One query for them all, unless that would hold too many values."""
        listed: dict[str, list[Value]] = {}  # Joined, since a database would prepare the cell anew for each list
        alternatives = []
        for selection in selections:
            if column := _only_listed(selection):
                listed.setdefault(column, []).extend(selection.where[column].in_)
            else:
                alternatives.append(self.of(selection))
        for column, values in listed.items():
            offered = self._offered({column: ColumnTest.model_construct(in_=values)})
            alternatives.append([[each for each in offered if each is not None]])
        if any(len(queries) > 1 for queries in alternatives):
            return None
        if not all(conditions for (conditions,) in alternatives):
            return []
        either = sa.or_(*(sa.and_(*conditions) for (conditions,) in alternatives))
        return [either] if self._fits([either]) else None

    def among(self, name: str, values: Sequence[Value]) -> list[list[Condition]]:
        """Queries for the rows whose cell may be one of these values. A row may be in several."""
        narrower = self._narrowers[name]
        batches = [narrower.may_be_among(batch) for batch in self._in_batches(values)]
        return [[]] if any(each is None for each in batches) else [self._fitting([each]) for each in batches]

    def _batches(self, selection: Selection) -> list[tuple[list[Condition | None], Where]]:
        """Each batch's condition, with the other tests."""
        where = selection.where
        for name, test in sorted(where.items(), key=lambda item: -len(item[1].in_ or ())):
            narrower = self._narrowers[name]
            if len(batches := self._in_batches(narrower.whole_numbers(test.in_ or []) or [])) > 1:
                others = {**where, name: test.model_copy(update={"in_": None})}
                return [([narrower.may_be_among(batch)], others) for batch in batches]
        return [([], where)]

    def _in_batches(self, values: Sequence[Value]) -> list[Sequence[Value]]:
        if self._binds_whole_lists:
            return [values]
        size = self._most_bound * 3 // 4  # The rest is for other tests.
        return [values[start : start + size] for start in range(0, len(values), size)]

    def _offered(self, where: Where) -> list[Condition | None]:
        offered: list[Condition | None] = []
        are_readable = True
        for name, test in where.items():
            narrower = self._narrowers[name]
            offered += narrower.by_text(test)
            # The filter refuses a cell that an earlier range cannot read, so a later range must not hide its row.
            if are_readable and (test.min, test.max) != (None, None):
                offered += narrower.by_range(test)
                are_readable = narrower.kind in WITHOUT_COLLATION
        return offered

    def _any_of(self, wheres: Sequence[Where]) -> Condition | None:
        alternatives = [
            [each for name, test in where.items() for each in self._narrowers[name].by_text(test) if each is not None]
            for where in wheres
        ]
        return sa.or_(*(sa.and_(*each).self_group() for each in alternatives)) if all(alternatives) else None

    def _fitting(self, offered: Sequence[Condition | None]) -> list[Condition]:
        conditions: list[Condition] = []
        for condition in offered:
            if condition is not None and self._fits([*conditions, condition]):
                conditions.append(condition)
        return conditions

    def _fits(self, conditions: Sequence[Condition]) -> bool:
        elements = (element for each in conditions for element in sa.sql.visitors.iterate(each))
        bound = (each for each in elements if isinstance(each, sa.BindParameter))
        return sum(len(each.value or ()) if each.expanding else 1 for each in bound) <= self._most_bound


def _only_listed(selection: Selection) -> str | None:
    """The column whose `in` is the selection's only test."""
    if selection.needs == "all rows" or selection.any_of or len(selection.where) != 1:
        return None
    ((name, test),) = selection.where.items()
    return name if [field for field, value in test if value is not None] == ["in_"] else None
