"""As much of a SQLAlchemy dialect as reading a DuckDB file takes. The published ones do not work with DuckDB 2."""

import importlib
import re
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect

_TYPES: dict[str, sa.types.TypeEngine[Any]] = {
    r"VARCHAR|UUID|ENUM\(.*\)": sa.String(),
    r"U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)": sa.Integer(),
    r"DOUBLE": sa.Double(),
    r"FLOAT": sa.Float(),
    r"DECIMAL\(.*\)": sa.Numeric(),
    r"DATE|TIMESTAMP(_[MN]?S)?": sa.DateTime(),
    r"TIMESTAMP WITH TIME ZONE": sa.DateTime(timezone=True),
    r"BLOB": sa.LargeBinary(),
}
_IN_SCHEMA = "table_catalog = current_database() AND table_schema = coalesce($1, current_schema())"


class DuckDbDialect(DefaultDialect):
    name = driver = "duckdb"
    supports_statement_cache = supports_native_boolean = supports_native_decimal = True

    def __init__(self, **options: Any) -> None:
        options["paramstyle"] = "numeric_dollar"
        super().__init__(**options)

    @classmethod
    def import_dbapi(cls) -> Any:
        return importlib.import_module("duckdb")

    def create_connect_args(self, url: sa.URL) -> Any:
        config = {"autoinstall_known_extensions": False, **url.query}  # It would download them.
        return [str(Path(url.database or "").expanduser())], {"read_only": True, "config": config}

    def connect(self, *arguments: Any, **options: Any) -> Any:
        return _OneSession(self.loaded_dbapi.connect(*arguments, **options))

    def do_rollback(self, dbapi_connection: Any) -> None:
        """Nothing can be written to the file."""

    def _get_default_schema_name(self, connection: sa.Connection) -> str:
        return str(connection.exec_driver_sql("SELECT current_schema()").scalar())

    def get_schema_names(self, connection: sa.Connection, **_: Any) -> list[str]:
        query = "SELECT schema_name FROM information_schema.schemata WHERE catalog_name = current_database()"
        return list(connection.exec_driver_sql(query).scalars())

    def get_table_names(self, connection: sa.Connection, schema: str | None = None, **_: Any) -> list[str]:
        """With the views."""
        query = f"SELECT table_name FROM information_schema.tables WHERE {_IN_SCHEMA}"
        return list(connection.exec_driver_sql(query, (schema,)).scalars())

    def get_columns(self, connection: sa.Connection, table_name: str, schema: str | None = None, **_: Any) -> list[Any]:
        query = (
            "SELECT column_name, data_type FROM information_schema.columns "
            f"WHERE {_IN_SCHEMA} AND table_name = $2 ORDER BY ordinal_position"
        )
        columns = connection.exec_driver_sql(query, (schema, table_name))
        return [{"name": name, "type": _type_named(type_name)} for name, type_name in columns]


def _type_named(name: str) -> sa.types.TypeEngine[Any]:
    return next((kind for pattern, kind in _TYPES.items() if re.fullmatch(pattern, name)), sa.types.NullType())


class _OneSession:
    """A connection whose queries all run in its own session. DuckDB would open a new one for each cursor."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def cursor(self) -> "_Cursor":
        return _Cursor(self._connection)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)


class _Cursor(_OneSession):
    def close(self) -> None:
        """The session stays open."""
