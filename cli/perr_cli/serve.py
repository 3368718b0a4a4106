from contextlib import ExitStack
from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 8000,
) -> None:
    """Serve the API. Without PERR_BROKER_URL it also runs the jobs."""
    from perr.app.dispatch import Dispatcher
    from perr.app.logs import configure_logging
    from perr.app.settings import load_settings
    from perr_api.children import Children
    from perr_api.listening import listen
    from perr_cli.database import database_for_server
    from perr_workers.sweep import sweeping

    settings = load_settings()
    configure_logging(settings.log_level)
    with ExitStack() as stack:
        database = database_for_server(settings, create_tables=settings.broker_url is None)
        stack.callback(database.close)
        listener = stack.enter_context(listen(host, port))
        children = stack.enter_context(Children(settings))
        dispatcher: Dispatcher
        if settings.broker_url is None:
            from perr_workers.embedded import EmbeddedWorkers

            dispatcher = stack.enter_context(EmbeddedWorkers(settings, database))
        else:
            from perr_workers.broker import Publisher
            from perr_workers.broker_url import read_broker_url

            dispatcher = Publisher(read_broker_url(settings.broker_url))
        stack.enter_context(sweeping(settings, database, dispatcher))

        # Imported last, so that the children warm up meanwhile.
        from perr_api.backend import Backend
        from perr_api.server import run_server

        run_server(Backend(settings, database, dispatcher, children, host), listener)
