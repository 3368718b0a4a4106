import sys
from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from perr.app.store.database import Database

keys = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")


def _database() -> "Database":
    from perr.app.settings import load_settings
    from perr_cli.database import open_database

    return open_database(load_settings())


@keys.command()
def create(
    tenant: Annotated[str, typer.Option(help="Keys of one tenant share its cohorts and jobs.")],
    read_only: Annotated[
        bool, typer.Option("--read-only", help="For dashboards: no changes and no patient-level exports.")
    ] = False,
    masked: Annotated[
        bool, typer.Option("--masked", help="Read-only, and only reports, figures and estimates, small counts masked.")
    ] = False,
    name: Annotated[str | None, typer.Option(help="Who or what holds it, for the list.")] = None,
    expires: Annotated[
        str | None, typer.Option(metavar="DATE", help="Its last day in UTC, as 2030-12-31, or a time with its zone.")
    ] = None,
) -> None:
    """Print a new key. Only its hash is stored, so it cannot be shown again."""
    from perr.app.store.keys import create_key

    end = None if expires is None else _end_of(expires)
    key_id, key = create_key(_database(), tenant=tenant, read_only=read_only, masked=masked, name=name, expires_at=end)
    print(f"Created key {key_id} for {tenant}. It will not be shown again.", file=sys.stderr)
    print(key)


def _end_of(expires: str) -> datetime:
    from perr.errors import refusal

    try:
        if len(expires) <= len("2030-12-31"):
            return datetime.combine(date.fromisoformat(expires), time(23, 59, 59), UTC)
        moment = datetime.fromisoformat(expires)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise refusal("--expires", "must be a date such as 2030-12-31, or a time such as 2030-12-31T18:00Z") from None


@keys.command("list")
def list_() -> None:
    """List every key's id, tenant, access, state, expiry and name."""
    from perr.app.store.keys import list_keys

    def minute(moment: datetime | None) -> str:
        return f"{moment:%Y-%m-%d %H:%M}" if moment else "never"

    rows = [("ID", "TENANT", "ACCESS", "CREATED (UTC)", "STATE", "EXPIRES (UTC)", "NAME")]
    for key, state in list_keys(_database()):
        access = "masked" if key.masked else "read-only" if key.read_only else "full"
        status = f"revoked {minute(key.revoked_at)}" if state == "revoked" else state
        rows.append(
            (key.id, key.tenant, access, minute(key.created_at), status, minute(key.expires_at), key.name or "")
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@keys.command()
def revoke(key: Annotated[str, typer.Argument(help="The key's id, or the key itself.")]) -> None:
    """Revoke a key, at once and for good."""
    from perr.app.store.keys import revoke_key

    print(f"Revoked key {revoke_key(_database(), key)}.")
