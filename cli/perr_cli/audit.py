"""The commands for the audit trail."""

import json
import sys
from datetime import UTC, datetime
from typing import Annotated

import typer

audit = typer.Typer(no_args_is_help=True, help="Export and trim the audit trail.")

_TIME = "A date or a time, such as 2030-01-31 or 2030-01-31T18:00+01:00; by default in UTC."


def _moment(option: str, text: str) -> datetime:
    from perr.errors import refusal

    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise refusal(option, "must be a date such as 2030-01-31, or a time such as 2030-01-31T18:00Z") from None


@audit.command()
def export(
    since: Annotated[str | None, typer.Option(metavar="TIME", help=f"From this time on. {_TIME}")] = None,
    before: Annotated[str | None, typer.Option(metavar="TIME", help="Only what came before this time.")] = None,
    tenant: Annotated[str | None, typer.Option(help="Only this tenant's rows.")] = None,
) -> None:
    """Print the trail as JSON Lines, oldest first."""
    from perr.app.settings import load_settings
    from perr.app.store.audit import read_trail
    from perr.app.timestamps import timestamp
    from perr_cli.database import database_errors, open_database

    start = None if since is None else _moment("--since", since)
    end = None if before is None else _moment("--before", before)
    database = open_database(load_settings())
    with database_errors(database):
        for row in read_trail(database, since=start, before=end, tenant=tenant):
            sys.stdout.write(json.dumps(row._asdict(), default=timestamp) + "\n")


@audit.command()
def trim(before: Annotated[str, typer.Option(metavar="TIME", help=_TIME)]) -> None:
    """Delete the rows from before a time, for good. Each tenant that loses rows gets one that says so."""
    from perr.app.settings import load_settings
    from perr.app.store.audit import trim_trail
    from perr_cli.database import database_errors, open_database

    end = _moment("--before", before)
    database = open_database(load_settings())
    with database_errors(database):
        print(f"Rows deleted from before {end.isoformat()}: {trim_trail(database, before=end):,}")
