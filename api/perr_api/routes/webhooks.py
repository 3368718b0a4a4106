"""The webhooks that a tenant may name, and what was sent to them."""

from typing import Annotated

from fastapi import Query

from perr.app.named_settings import tenants_names
from perr.app.records import Delivery, DeliveryStatus
from perr.app.store import deliveries
from perr.app.store.audit import record_access
from perr_api.access import AnyKey, FullKey
from perr_api.backend import Services
from perr_api.problems import documented
from perr_api.routes.common import Cursor, Id, PageSize, router_for
from perr_api.schemas import DeliveryPage, NamedWebhook, WebhookList

router = router_for("webhooks")


@router.get("/v1/webhooks")
def list_webhooks(backend: Services, caller: AnyKey) -> WebhookList:
    """The receivers that your analyses and schedules may name as their `webhook`."""
    names = tenants_names(backend.settings.webhooks, caller.tenant)
    return WebhookList(items=[NamedWebhook(name=name) for name in names])


@router.get("/v1/deliveries")
def list_deliveries(
    backend: Services,
    caller: AnyKey,
    status: Annotated[DeliveryStatus | None, Query()] = None,
    analysis_id: Annotated[str | None, Query(description="Only the delivery about this analysis")] = None,
    limit: PageSize = 50,
    cursor: Cursor = None,
) -> DeliveryPage:
    """Newest first."""
    rows, next_cursor = deliveries.list_deliveries(
        backend.database, caller, status=status, job_id=analysis_id, limit=limit, cursor=cursor
    )
    record_access(backend.database, caller, "read", "deliveries", None)  # They hold estimates.
    return DeliveryPage(items=list(map(Delivery.of, rows)), next_cursor=next_cursor)


@router.get("/v1/deliveries/{id}", responses=documented(404))
def get_delivery(id: Id, backend: Services, caller: AnyKey) -> Delivery:
    """What is sent, and how the last attempt went."""
    delivery = deliveries.get_delivery(backend.database, caller, id)
    record_access(backend.database, caller, "read", "delivery", delivery.id)
    return Delivery.of(delivery)


@router.post("/v1/deliveries/{id}/resend", status_code=202, responses=documented(404))
def resend_delivery(id: Id, backend: Services, caller: FullKey) -> Delivery:
    """Send it again, with the same `webhook-id` and body."""
    return Delivery.of(deliveries.resend(backend.database, caller, id))
