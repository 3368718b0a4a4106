"""What the routes work with."""

from typing import Annotated

from fastapi import Depends, Request

from api.helpers import Helpers
from api.metrics import Metrics
from api.waiting import Watcher
from service.dispatch import Dispatcher
from service.settings import Settings
from service.store.database import Database


class Backend:
    def __init__(
        self, settings: Settings, database: Database, dispatcher: Dispatcher, helpers: Helpers, host: str
    ) -> None:
        self.settings = settings
        self.database = database
        self.dispatcher = dispatcher
        self.helpers = helpers
        self.host = host
        self.requires_keys = settings.requires_keys(host)
        self.watcher = Watcher(database)
        self.metrics = Metrics(database, dispatcher)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Services = Annotated[Backend, Depends(_backend)]
