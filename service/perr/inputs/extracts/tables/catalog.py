"""Which tables of a database a name stands for, among those that may be read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import sqlalchemy as sa

from perr.inputs.extracts.names import find_name, one_of
from perr.inputs.extracts.tables.parts import fits, stem_of

_SYSTEM_SCHEMAS = ("information_schema", "sys", "mysql", "performance_schema")
_POSTGRES_PARTITIONS = sa.text(
    "SELECT child.relname, parent.relname FROM pg_inherits "
    "JOIN pg_class child ON child.oid = inhrelid JOIN pg_class parent ON parent.oid = inhparent "
    "JOIN pg_namespace space ON space.oid = child.relnamespace AND space.oid = parent.relnamespace "
    "WHERE nspname = :schema"
)


@dataclass(frozen=True)
class TableName:
    schema: str | None
    name: str

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}" if self.schema else self.name


class Catalog:
    """Only tables in `schemas` can be found. None allows any, and an empty list only the default schema."""

    def __init__(self, connection: sa.Connection, schemas: Sequence[str] | None) -> None:
        self._connection, self._schemas = connection, schemas
        self.inspector = sa.inspect(connection)
        self._tables_in = cache(self._list_tables)

    def _list_tables(self, schema: str | None) -> list[TableName]:
        inspector, names = self.inspector, []
        for listing in (inspector.get_table_names, inspector.get_view_names, inspector.get_materialized_view_names):
            with suppress(NotImplementedError):
                names += listing(schema)
        if hasattr(inspector, "get_foreign_table_names"):
            names += inspector.get_foreign_table_names(schema)
        return [TableName(schema, name) for name in sorted(names)]

    def _all_schemas(self) -> list[str]:
        return [name for name in self.inspector.get_schema_names() if name.lower() not in _SYSTEM_SCHEMAS]

    def own_tables(self) -> list[TableName]:
        """Those of the schemas that were named, or else of the default one."""
        own: list[str | None] = [*self._schemas] if self._schemas else [None]
        return [table for schema in own for table in self._tables_in(schema)]

    def _candidates(self, name: str) -> list[list[TableName]]:
        """Each table that the name may stand for, as its parts."""
        default = self.inspector.default_schema_name
        tables = self.own_tables()
        qualified = list(tables)
        if self._schemas is None and "." in name:
            others = self._all_schemas()
            named = [others[k] for k in find_name(name.partition(".")[0], others) if others[k] != default]
            qualified += [table for schema in named for table in self._tables_in(schema)]
        spellings = [dict.fromkeys(tables, ""), {table: f"{table.schema or default}." for table in qualified}]
        for prefixes in spellings:
            full = [prefix + table.name for table, prefix in prefixes.items()]
            if ("*" not in name or name in full) and (found := find_name(name, full)):
                return [[list(prefixes)[k]] for k in found]
        for prefixes in spellings[: 1 + ("." in name)]:
            if parts := _parts_named(name, prefixes):
                schemas = dict.fromkeys(table.schema for table in parts)
                return [[table for table in parts if table.schema == schema] for schema in schemas]
        return []

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def parts_of(self, name: str, path: str) -> list[TableName]:
        """Refuses, at the extract's `path`, a name that stands for no table or for several."""
        if found := self._candidates(name):
            known = [str(parts[0] if len(parts) == 1 else TableName(parts[0].schema, name)) for parts in found]
        else:
            others = [each for each in self._all_schemas() if each != self.inspector.default_schema_name]
            schemas = (None, *others) if self._schemas is None else self._schemas or (None,)
            known = [str(table) for schema in schemas for table in self._tables_in(schema)]
        parts = found[one_of(range(len(found)), name, known, path=path, thing="table")]
        if len(parts) == 1 or self._connection.dialect.name != "postgresql":
            return parts
        schema, names = parts[0].schema or self.inspector.default_schema_name, {table.name for table in parts}
        families = self._connection.execute(_POSTGRES_PARTITIONS, {"schema": schema})
        within_another = {child for child, parent in families if parent in names}  # Its rows would come twice.
        return [table for table in parts if table.name not in within_another]

    def siblings_of(self, table: TableName) -> list[TableName]:
        """The other numbered tables with its stem, if it has a number itself."""
        stem = stem_of(table.name.lower())
        numbered = [
            each for each in self._tables_in(table.schema) if stem_of(each.name.lower()) == stem != each.name.lower()
        ]
        return [each for each in numbered if each != table] if table in numbered else []


def _parts_named(name: str, prefixes: dict[TableName, str]) -> list[TableName]:
    """The tables that fit a `*`, or that have the name as their stem. Each comes with what goes before its name."""
    if "*" in name:
        return [table for table, prefix in prefixes.items() if fits(name, prefix + table.name)]
    tables = list(prefixes)
    return [tables[k] for k in find_name(name, [prefixes[table] + stem_of(table.name.lower()) for table in tables])]
