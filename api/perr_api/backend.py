"""What the routes work with."""

from typing import Annotated

from fastapi import Depends, Request

from perr.app.dispatch import Dispatcher
from perr.app.settings import Settings
from perr.app.store.database import Database
from perr.errors import SetupError
from perr_api.children import RequestProcesses
from perr_api.identity_provider import IdentityProvider
from perr_api.metrics import Metrics
from perr_api.upload_space import UploadSpace
from perr_api.waiting import JobWatcher


class Backend:
    def __init__(
        self, settings: Settings, database: Database, dispatcher: Dispatcher, children: RequestProcesses, host: str
    ) -> None:
        self.settings = settings
        self.database = database
        self.dispatcher = dispatcher
        self.children = children
        self.host = host
        self.requires_keys = settings.requires_keys(host)
        if "*" in settings.cors_origins and not self.requires_keys:
            detail = "With authentication off, PERR_CORS_ORIGINS=* would open your data to every web page."
            raise SetupError("open_to_all_pages", detail)
        self.provider = IdentityProvider(settings.oidc_issuer) if settings.oidc_issuer else None
        self.upload_space = UploadSpace(settings)
        self.watcher = JobWatcher(database)
        self.metrics = Metrics(database, dispatcher)
        self.is_cut_off = False

    def cut_off_requests(self) -> None:
        """The time to drain is over. Requests that still send a body, or need a child process, get a 503 problem."""
        self.is_cut_off = True
        self.children.close()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Services = Annotated[Backend, Depends(_backend)]
