"""Alembic's entry point. `perr.app.store.schema.migrate` hands it an open transaction."""

from alembic import context

from perr.app.store.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
