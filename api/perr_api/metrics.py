"""Prometheus metrics. Those of jobs come from the database, so any one server reports them for all workers."""

import collections
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from perr.app.dispatch import Dispatcher
from perr.app.job_kinds import JOB_KINDS
from perr.app.records import DeliveryStatus
from perr.app.store.database import Database
from perr.app.store.job_totals import SECONDS_BUCKETS, JobTotals, job_totals
from perr.app.store.schedules import ScheduleStatus


class Metrics(Collector):
    def __init__(self, database: Database, dispatcher: Dispatcher) -> None:
        self._database = database
        self._dispatcher = dispatcher
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        self._requests = Counter("perr_http_requests", "Requests", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram("perr_http_request_seconds", "Time to answer", ["method", "route"], registry=registry)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def as_text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        up = GaugeMetricFamily("perr_dependency_up", "Whether a dependency answers", labels=["dependency"])
        if (broker := self._dispatcher.broker_is_up()) is not None:
            up.add_metric(["broker"], broker)
        try:
            totals = job_totals(self._database)
        except SQLAlchemyError:
            up.add_metric(["database"], 0)
        else:
            up.add_metric(["database"], 1)
            if broker is not None:
                yield GaugeMetricFamily("perr_workers", "Workers that are alive and listen to Redis", totals.workers)
            yield from _queue(totals)
            yield from _counters(totals)
            yield _job_time(totals)
            yield _by_status("schedules", get_args(ScheduleStatus), totals.schedules)
            yield _by_status("deliveries", get_args(DeliveryStatus), totals.deliveries)
        yield up


def _queue(totals: JobTotals) -> Iterator[Metric]:
    for name, status in (("perr_queue_depth", "queued"), ("perr_jobs_running", "running")):
        gauge = GaugeMetricFamily(name, f"Jobs that are {status}", labels=["kind"])
        for kind in JOB_KINDS:
            gauge.add_metric([kind], totals.unfinished.get((kind, status), 0))
        yield gauge
    yield GaugeMetricFamily("perr_queue_oldest_seconds", "Longest wait for a worker", totals.oldest_queued_seconds)


def _by_status(name: str, statuses: tuple[str, ...], counts: dict[str, int]) -> Metric:
    gauge = GaugeMetricFamily(f"perr_{name}", f"Stored {name}", labels=["status"])
    for status in statuses:
        gauge.add_metric([status], counts.get(status, 0))
    return gauge


def _counters(totals: JobTotals) -> Iterator[Metric]:
    # A counter that first appears at 1 shows no increase, so those worth an alert start at 0.
    finished = collections.Counter(
        {(kind, status): 0 for kind in JOB_KINDS for status in ("succeeded", "failed", "cancelled")}
    )
    failures = collections.Counter(
        {(kind, code): 0 for kind in JOB_KINDS for code in ("worker_lost", "time_limit", "internal_error")}
    )
    retries = collections.Counter(
        {(kind, reason): 0 for kind in JOB_KINDS for reason in ("process_died", "lease_expired")}
    )
    for row in totals.events:
        if row.event == "retried":
            retries[row.kind, row.reason] += row.total
        else:
            finished[row.kind, row.event] += row.total
        if row.event == "failed":
            failures[row.kind, row.reason] += row.total
    for name, meaning, label, tally in (
        ("perr_jobs_finished", "Jobs that have ended", "status", finished),
        ("perr_job_failures", "Jobs that have failed", "code", failures),
        ("perr_job_retries", "Attempts that were cut short and queued again", "reason", retries),
    ):
        counter = CounterMetricFamily(name, meaning, labels=["kind", label])
        for labels, total in tally.items():
            counter.add_metric(labels, total)
        yield counter


def _job_time(totals: JobTotals) -> Metric:
    histogram = HistogramMetricFamily("perr_job_seconds", "Run time of jobs that succeeded", labels=["kind"])
    for row in totals.events:
        if row.event == "succeeded":
            buckets = zip(map(str, SECONDS_BUCKETS), row[-len(SECONDS_BUCKETS) :], strict=True)
            histogram.add_metric([row.kind], [*buckets, ("+Inf", row.total)], row.seconds)
    return histogram
