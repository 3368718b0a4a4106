"""Why a database could not be read, in words that hold no secret.

A driver's own message may quote the password or a patient's value, so only its gist and its code are passed on.
"""

import re

from perr.errors import RefusedError

_CAUSES = {
    r"password|authenticat|login failed|access denied for|ora-01017|role .*does not exist|pg_hba": (
        "it refused the user name or the password"
    ),
    r"permission|privilege|command denied": "the user may not read a table or schema that the extract names",
    r"database .*does not exist|unknown database|unable to open|cannot open database": "there is no such database",
    r"not a database|image is malformed": "the file is not a SQLite database, or is damaged",
    r"not a valid duckdb": "the file is not a DuckDB database, or is damaged",
    r"translate host|resolve host|name or service not known": "its host's name is unknown",
    r"\bssl|certificate": "a secure connection could not be made",
    r"too many (clients|conn)|remaining connection slots|max_user_conn": "it has no connection to spare",
    r"is locked|could not set lock|different configuration": "it is locked by another program",
    r"read[- ]?only": "reading it would have changed data, which is never allowed",
    r"refused|timeout expired|timed out|closed the conn|terminat|shutting down|starting up|lost conn|gone away"
    r"|connection is lost|unreach|can't connect": "it is down, or cannot be reached",
}
# SQLite has one code for all of these.
_SQLITE_FAULTS = (
    r"^(no such (function|column|table|collation sequence|module)|integer overflow|malformed JSON"
    r"|too many SQL variables|Expression tree is too large|Could not decode to UTF-8)"
)
_QUOTED = r"\"[^\"]*\"|(?<!\w)'[^']*'"


class SourceError(RefusedError):
    """A hospital's database could not be read."""


def unavailable(name: str, error: BaseException) -> SourceError:
    """`name` is what was being read."""
    original = getattr(error, "orig", None) or error
    is_about_a_value = any(kind.__name__ == "DataError" for kind in type(original).__mro__)
    text = "" if is_about_a_value else re.sub(_QUOTED, "", str(original.args[-1] if original.args else "")).lower()
    cause = next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)), None)
    if objection := _objection(original):
        cause = f"{cause} ({objection})" if cause else f"it objected: {objection}"
    cause = cause or f"its driver raised {type(original).__name__}"
    return SourceError("source_unavailable", f"Could not read {name}: {cause}.")


def _objection(error: BaseException) -> str | None:
    """The name and the code that the database itself has for the error."""
    kind, first = type(error), error.args[0] if error.args else None
    driver = kind.__module__.partition(".")[0].lstrip("_")
    if driver == "psycopg" and (state := getattr(error, "sqlstate", None)):
        return f"{_in_words(kind.__name__)}, SQLSTATE {state}"
    if driver == "pymysql" and isinstance(first, int) and first:
        from pymysql.constants import CR, ER

        names = (name.removeprefix("CR_") for each in (ER, CR) for name, code in vars(each).items() if code == first)
        words = [_in_words(name) for name in names if not name.endswith(("_FIRST", "_LAST"))]
        return ", ".join([*words[:1], f"error {first}"])
    if driver == "duckdb":
        return f"{_in_words(kind.__name__.removesuffix('Exception'))} error"
    if driver == "sqlite3":
        fault = re.search(_SQLITE_FAULTS, str(error))
        return fault[0] if fault else getattr(error, "sqlite_errorname", None)
    if isinstance(first, int) or re.fullmatch(r"[0-9A-Z]{5}", str(first)):  # As the drivers for ODBC have it
        return f"error {first}"
    code = re.match(r"(ORA|DPY)-\d+", str(first))
    return code[0] if code else None


def _in_words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).strip().lower()
