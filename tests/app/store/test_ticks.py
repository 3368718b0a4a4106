"""Schedules' ticks and their deliveries under races, on both databases."""

import io
import json
import ssl
import threading
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa
import trustme

from perr.app import intake, scheduling
from perr.app.processes.child import Context
from perr.app.settings import Settings
from perr.app.sources import parse_sources
from perr.app.store import cohorts, deliveries, jobs, queue, tables
from perr.app.webhooks import parse_webhooks
from perr.errors import ConflictError, InvalidInputError, NotFoundError
from perr.inputs.extracts.where import spec
from perr_workers import webhook_sender
from tests.app.store.test_queue import CALLER, COHORT, add, at_once, claim
from tests.inputs.extracts.hospital import changed
from tests.support.receiver import Receiver
from tests.support.servers import wait_until

READING = {"source": "warehouse", "extract": changed(period={"to": "today"})}
DAILY = READING | {"label": "daily", "cron": "0 0 * * *", "time_zone": "UTC"}
LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.fixture
def receiver():
    with Receiver() as own:
        yield own


@pytest.fixture
def settings(receiver):
    sources = parse_sources({"warehouse": {"url": "sqlite:///unread", "tenants": [CALLER.tenant]}})
    webhooks = parse_webhooks(receiver.setting([CALLER.tenant]))
    return Settings.model_construct(sources=sources, webhooks=webhooks, max_schedules=10)


@pytest.fixture
def post(settings, database):
    def post(function, body, key=None):
        context = Context(settings, database, io.BytesIO(json.dumps(body).encode()))
        return function(context, caller=CALLER, idempotency_key=key)

    return post


def rows(database, table):
    with database.reading() as connection:
        return connection.execute(sa.select(table).order_by(table.c.created_at)).all()


def update(database, table, *where, **values):
    with database.writing() as connection:
        connection.execute(table.update().where(*where).values(values))


def tick(settings, database, day=0, processes=1):
    """Make the active schedules overdue. Returns the ids of the jobs that are then queued."""
    update(
        database, tables.schedules, tables.schedules.c.status == "active", next_run_at=LONG_AGO + timedelta(days=day)
    )
    queued = at_once(*[lambda: list(scheduling.run_due_schedules(settings, database))] * processes)
    return [job_id for of_one in queued for job_id in of_one]


def fail_next(database):
    queue.fail(database, claim(database), code="nobody_treated", detail="A rare value", seconds=0)


def test_racing_processes_make_one_job_for_each_schedule_however_many_ticks_it_missed(settings, database, post):
    made = [post(intake.create_schedule, DAILY).id for _ in range(10)]
    with pytest.raises(ConflictError, match="10 schedules"):
        post(intake.create_schedule, DAILY)
    assert len(tick(settings, database, processes=6)) == 10
    assert list(scheduling.run_due_schedules(settings, database)) == []
    assert sorted(job.schedule_id for job in rows(database, tables.jobs)) == sorted(made)
    for schedule in rows(database, tables.schedules):
        assert schedule.skipped_ticks == 0
        assert timedelta(0) < schedule.next_run_at - schedule.created_at <= timedelta(days=1, minutes=1)


def test_a_tick_is_skipped_while_the_last_job_is_unfinished_or_if_it_has_run(settings, database, post):
    schedule = post(intake.create_schedule, DAILY)
    assert (len(tick(settings, database, 0)), tick(settings, database, 1)) == (1, [])
    with pytest.raises(ConflictError):
        scheduling.run_now(settings, database, CALLER, schedule.id, None)
    fail_next(database)
    assert (tick(settings, database, 0), len(tick(settings, database, 2))) == ([], 1)
    assert rows(database, tables.schedules)[0].skipped_ticks == 2


def test_losing_the_source_stops_a_schedule_and_says_so_once(settings, database, post):
    schedule = post(intake.create_schedule, DAILY | {"webhook": "alerts"})
    without = settings.model_copy(update={"sources": {}})
    assert tick(without, database, 0) == tick(without, database, 1) == []
    ((job,), (delivery,)) = rows(database, tables.jobs), rows(database, tables.deliveries)
    assert (job.status, json.loads(delivery.body)["data"]["error_code"]) == ("failed", "source_lost")
    assert rows(database, tables.schedules)[0].status == "stopped"
    with pytest.raises(NotFoundError):
        scheduling.resume(without, database, CALLER, schedule.id)
    scheduling.resume(settings, database, CALLER, schedule.id)
    assert len(tick(settings, database, 2)) == 1


def test_every_today_is_the_day_of_the_run_in_the_schedules_zone(settings, database, post):
    until_today = {"where": {"START": {"max": "today"}}}
    extract = changed(period={"to": "today"}, treatment=until_today)
    extract["events"] = [extract["events"] | until_today] * 2
    zones = ("Pacific/Kiritimati", "Pacific/Pago_Pago")  # They never share a date.
    for zone in zones:
        assert (
            post(intake.create_schedule, DAILY | {"extract": extract, "time_zone": zone, "label": zone}).extract
            == extract
        )
    tick(settings, database)
    first, second = rows(database, tables.jobs)
    assert first.extract_fingerprint == second.extract_fingerprint
    for job in (first, second):
        day = job.created_at.astimezone(ZoneInfo(job.label)).date()
        assert json.loads(job.extract) == json.loads(json.dumps(extract).replace("today", str(day)))


def test_an_extract_that_has_run_out_fails_its_job_and_holds_up_no_other(settings, database, post):
    post(intake.create_schedule, DAILY)
    update(database, tables.schedules, extract=json.dumps(changed(period={"from": "today", "to": "2020-01-01"})))
    post(intake.create_schedule, DAILY)
    assert len(tick(settings, database)) == 1
    assert {job.error_code for job in rows(database, tables.jobs)} == {"invalid_input", None}


@pytest.mark.parametrize("keep", [0, 1, 2])
def test_a_schedule_deletes_only_its_own_older_cohorts(settings, database, post, keep):
    post(intake.create_schedule, DAILY | {"keep_cohorts": keep})
    uploaded = add(database).cohort_id
    fail_next(database)
    read = []
    for day in range(4):
        tick(settings, database, day)
        held = claim(database)
        queue.store_extracted(database, held, COHORT)
        cohorts.expire_scheduled_cohorts(database)
        kept = [cohort.id for cohort in rows(database, tables.cohorts)]
        assert kept == [uploaded, *read[max(len(read) - keep, 0) :], held.cohort_id]
        read.append(held.cohort_id)
        queue.fail(database, held, code="x", detail="x", seconds=0)


def test_a_retry_after_midnight_gives_the_same_job(database, post, monkeypatch):
    class Tomorrow(date):
        @classmethod
        def today(cls):
            return date.today() + timedelta(days=1)

    first = post(intake.submit_analysis, READING, "night")
    monkeypatch.setattr(spec, "date", Tomorrow)
    assert post(intake.submit_analysis, READING, "night").id == first.id
    with pytest.raises(InvalidInputError, match="different request"):
        post(intake.submit_analysis, READING | {"extract": changed(period={"to": "2021-01-01"})}, "night")
    post(intake.submit_analysis, READING, "next night")
    earlier, later = rows(database, tables.jobs)
    assert json.loads(later.extract)["period"]["to"] == str(Tomorrow.today())
    assert (earlier.extract != later.extract, earlier.extract_fingerprint) == (True, later.extract_fingerprint)


def test_a_job_whose_today_was_hashed_as_a_date_is_found_again_on_that_day(post):
    as_released = READING | {"extract": changed(period={"to": str(date.today())})}
    assert post(intake.submit_analysis, as_released, "night").id == post(intake.submit_analysis, READING, "night").id


def test_a_delivery_is_stored_with_the_jobs_end_or_not_at_all(database, post, monkeypatch):
    cancelled = post(intake.submit_analysis, READING | {"webhook": "alerts"})
    jobs.cancel_job(database, CALLER, intake.ANALYSIS, cancelled.id)
    post(intake.submit_analysis, READING | {"webhook": "alerts"})
    held = claim(database)
    with monkeypatch.context() as broken:
        broken.setattr(deliveries, "new_id", lambda: None)
        with pytest.raises(sa.exc.IntegrityError):
            queue.fail(database, held, code="x", detail="A rare value", seconds=0)
    assert ([job.status for job in rows(database, tables.jobs)], rows(database, tables.deliveries)) == (
        ["cancelled", "running"],
        [],
    )
    queue.fail(database, held, code="x", detail="A rare value", seconds=0)
    (delivery,) = rows(database, tables.deliveries)
    assert "rare" not in delivery.body


def test_retries_wait_longer_each_time_and_end_after_a_day(database, post):
    post(intake.submit_analysis, READING | {"webhook": "alerts"})
    fail_next(database)
    lost = deliveries.begin_attempt(database, "alerts", lease_seconds=-1)  # Its process died.
    waits = []
    while rows(database, tables.deliveries)[0].status == "pending":
        update(database, tables.deliveries, next_attempt_at=LONG_AGO)
        (attempt,) = filter(
            None, at_once(*[lambda: deliveries.begin_attempt(database, "alerts", lease_seconds=60)] * 3)
        )
        deliveries.end_attempt(database, attempt, "No.")
        (delivery,) = rows(database, tables.deliveries)
        waits += [delivery.next_attempt_at - delivery.last_attempt_at] if delivery.next_attempt_at else []
    assert all(shorter < longer for shorter, longer in pairwise(waits))
    assert sum(waits[:-1], timedelta()) < timedelta(days=1) <= sum(waits, timedelta())
    assert (delivery.status, delivery.id, deliveries.count_due(database)) == ("failed", lost.id, {})
    deliveries.resend(database, CALLER, delivery.id)
    assert deliveries.count_due(database) == {"alerts": 1}


def attempted(settings, database):
    """The one delivery, after an attempt."""
    update(database, tables.deliveries, next_attempt_at=LONG_AGO)
    webhook_sender.WebhookSender(settings, database, threading.Event()).send_due()
    wait_until(lambda: "webhook" not in [thread.name for thread in threading.enumerate()], "the attempt ends")
    return rows(database, tables.deliveries)[0]


def test_an_answer_that_never_ends_is_given_up_and_a_lost_webhook_gets_nothing(settings, database, post, monkeypatch):
    monkeypatch.setattr(webhook_sender, "ANSWER_SECONDS", 0.5)
    post(intake.submit_analysis, READING | {"webhook": "slow"})
    fail_next(database)
    assert attempted(settings, database).last_error == "The receiver did not answer within 0.5 s."
    settings.webhooks["slow"].tenants[:] = ["another"]
    assert "no longer names" in attempted(settings, database).last_error


def test_a_receivers_certificate_must_come_from_a_trusted_ca(settings, database, post, monkeypatch, tmp_path):
    authority, tls, secure = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Receiver()
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    secure.socket = tls.wrap_socket(secure.socket, server_side=True)
    settings.webhooks = parse_webhooks(secure.setting([CALLER.tenant]).replace("http:", "https:"))
    monkeypatch.setattr(webhook_sender, "_system_certificates", webhook_sender._system_certificates.__wrapped__)
    post(intake.submit_analysis, READING | {"webhook": "alerts"})
    fail_next(database)
    with secure:
        assert "certificate is not trusted" in attempted(settings, database).last_error
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert (attempted(settings, database).status, len(secure.arrivals)) == ("delivered", 1)
