import sys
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
) -> None:
    """Print a new key. Only its hash is stored, so it cannot be shown again."""
    from perr.app.store.keys import create_key

    key_id, key = create_key(_database(), tenant=tenant, read_only=read_only)
    print(f"Created key {key_id} for {tenant}. It will not be shown again.", file=sys.stderr)
    print(key)


@keys.command("list")
def list_() -> None:
    """List every key's id, tenant, access and state."""
    from perr.app.store.keys import list_keys

    rows = [("ID", "TENANT", "ACCESS", "CREATED (UTC)", "STATE")]
    for key in list_keys(_database()):
        access = "read-only" if key.read_only else "full"
        state = f"revoked {key.revoked_at:%Y-%m-%d %H:%M}" if key.revoked_at else "active"
        rows.append((key.id, key.tenant, access, f"{key.created_at:%Y-%m-%d %H:%M}", state))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@keys.command()
def revoke(key: Annotated[str, typer.Argument(help="The key's id, or the key itself.")]) -> None:
    """Revoke a key, at once and for good."""
    from perr.app.store.keys import revoke_key

    print(f"Revoked key {revoke_key(_database(), key)}.")
