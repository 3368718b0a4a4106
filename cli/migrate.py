def migrate() -> None:
    """Bring the database to the newest schema."""
    from cli.database import open_database
    from service.settings import load_settings
    from service.store.schema import known_revisions

    open_database(load_settings(), create_tables=True).close()
    print(f"The database has the newest schema, {known_revisions()[0]}.")
