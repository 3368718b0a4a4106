"""From a multipart form or a source to a preview or a stored cohort. A child process runs these."""

from perr.app.intake import store_cohort
from perr.app.processes.child import Context
from perr.app.records import StoredCohort
from perr.app.sources import find_source
from perr.app.store.audit import Caller
from perr.errors import refusal
from perr.inputs.extracts.omop.cohort_tables import cohort_from_omop
from perr.inputs.extracts.tables.opening import extract_from_table_files, extract_from_zip
from perr.inputs.extracts.tables.table_files import table_files_of_sources
from perr.inputs.files import cohort_from_files
from perr.inputs.preview.database import preview_database
from perr.inputs.preview.model import DatabasePreview, Preview
from perr.inputs.preview.tables import preview_files, preview_zip
from perr_api.form import opened_form


def store_uploaded_cohort(
    context: Context, *, caller: Caller, content_type: str, idempotency_key: str | None
) -> StoredCohort:
    with opened_form(context.body, content_type) as form:
        form.check(files=["patients"], optional_files=["events", "streams"], fields=())
        files = {name: form.file(name) for name in ("patients", "events", "streams") if name in form.names}
        cohort = cohort_from_files(**files, format=form.file_format(), limits=context.settings)
    return store_cohort(context, caller, cohort, idempotency_key)


def store_omop_cohort(
    context: Context, *, caller: Caller, content_type: str, idempotency_key: str | None
) -> StoredCohort:
    tables = ("person", "observation_period", "cohort")
    with opened_form(context.body, content_type) as form:
        form.check(files=tables, optional_files=["death"], fields=("treatment_cohort_id", "outcome_cohort_id"))
        cohort = cohort_from_omop(
            *(form.file(name) for name in (*tables, "death") if name in form.names),
            treatment_cohort_id=form.whole_number("treatment_cohort_id"),
            outcome_cohort_id=form.whole_number("outcome_cohort_id"),
            format=form.file_format(),
            limits=context.settings,
        )
    return store_cohort(context, caller, cohort, idempotency_key)


def store_extracted_cohort(
    context: Context, *, caller: Caller, content_type: str, idempotency_key: str | None
) -> StoredCohort:
    with opened_form(context.body, content_type) as form:
        names = [name for name in form.names if name not in ("extract", "format")]
        form.check(files=names, fields=["extract"], repeatable=[name for name in names if name != "archive"])
        extract = form.extract()
        if not names or ("archive" in names and len(names) > 1):
            raise refusal("body", "needs either a file for each table, under the table's name, or one zip as `archive`")
        if names == ["archive"]:
            cohort = extract_from_zip(extract, form.file("archive"), context.settings)
        else:
            table_files = table_files_of_sources({name: form.files(name) for name in names})
            cohort = extract_from_table_files(extract, table_files, context.settings)
    return store_cohort(context, caller, cohort, idempotency_key)


def preview_uploads(context: Context, *, caller: Caller, content_type: str) -> Preview:
    with opened_form(context.body, content_type) as form:
        form.check(files=(), fields=(), optional_files=["files", "archive"], repeatable=["files"])
        if ("files" in form.names) == ("archive" in form.names):
            raise refusal("body", "needs either one `files` part for each file, or one zip as `archive`")
        if "archive" in form.names:
            return preview_zip(form.file("archive"), form.file_format(), context.settings)
        return preview_files(form.files("files"), form.file_format(), context.settings)


def preview_source(context: Context, *, caller: Caller, name: str) -> DatabasePreview:
    source = find_source(context.settings.sources, caller.tenant, name)
    return preview_database(source.url.get_secret_value(), name=f"the source `{name}`", schemas=source.schemas)
