def migrate() -> None:
    """Bring the database to the newest schema."""
    from perr.app.settings import load_settings
    from perr.app.store.schema import known_revisions
    from perr_cli.database import open_database

    open_database(load_settings(), create_tables=True).close()
    print(f"The database has the newest schema, {known_revisions()[0]}.")
