"""From a multipart form to a stored cohort. A child process runs these."""

from perr.app.intake import store_cohort
from perr.app.processes.child import Context
from perr.app.records import StoredCohort
from perr.app.store.audit import Caller
from perr.cohort.extracts.omop.cohort_tables import cohort_from_omop
from perr.cohort.files import cohort_from_files
from perr_api.form import opened_form


def store_uploaded_cohort(
    context: Context, *, caller: Caller, content_type: str, idempotency_key: str | None
) -> StoredCohort:
    with opened_form(context.body, content_type) as form:
        tables = ("patients", "events") if "events" in form else ("patients",)
        form.check(files=tables, fields=(), optional=("events",))
        cohort = cohort_from_files(*map(form.source, tables), format=form.file_format(), limits=context.settings)
    return store_cohort(context, caller, cohort, idempotency_key)


def store_omop_cohort(
    context: Context, *, caller: Caller, content_type: str, idempotency_key: str | None
) -> StoredCohort:
    tables = ("person", "observation_period", "cohort")
    with opened_form(context.body, content_type) as form:
        form.check(files=tables, fields=("treatment_cohort_id", "outcome_cohort_id"))
        cohort = cohort_from_omop(
            *map(form.source, tables),
            treatment_cohort_id=form.whole_number("treatment_cohort_id"),
            outcome_cohort_id=form.whole_number("outcome_cohort_id"),
            format=form.file_format(),
            limits=context.settings,
        )
    return store_cohort(context, caller, cohort, idempotency_key)
