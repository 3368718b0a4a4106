"""What a tenant has run, by label."""

from anyio import to_thread

from perr.app.history import History, Labels, history, labels
from perr.app.store.audit import record_access
from perr_api.access import AnyKey
from perr_api.backend import Services
from perr_api.routes.common import Cursor, Label, PageSize, router_for

router = router_for("history")


@router.get("/v1/labels")
def list_labels(backend: Services, caller: AnyKey, limit: PageSize = 50, cursor: Cursor = None) -> Labels:
    """Each label once, with its newest analysis and its newest success. The one that was used last comes first."""
    found = labels(backend.database, caller, limit=limit, cursor=cursor)
    record_access(backend.database, caller, "read", "estimates", None)
    return found


@router.get("/v1/history")
async def get_history(
    backend: Services, caller: AnyKey, label: Label = None, limit: PageSize = 50, cursor: Cursor = None
) -> History:
    """A label's analyses, newest first, with what changed in each. Without `label`, those that have none."""
    found = await backend.children.call(
        history, tenant=caller.tenant, caller=caller, label=label, limit=limit, cursor=cursor
    )
    await to_thread.run_sync(record_access, backend.database, caller, "read", "estimates", None)
    return found
