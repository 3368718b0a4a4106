"""The names of the OMOP concepts among a preview's commonest values."""

import re
from collections.abc import Sequence

from perr.inputs.extracts.omop.vocabulary import Vocabulary
from perr.inputs.extracts.tables.files import FileTables
from perr.inputs.extracts.tables.table_files import TableFiles
from perr.inputs.options import FileFormat
from perr.inputs.preview.model import TablePreview
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits

_CHOSEN_BY = ("drug_concept_id", "procedure_concept_id", "condition_concept_id", "visit_concept_id")
_WHOLE = re.compile(r"(\d{1,15})(\.0)?", re.ASCII)


def name_concepts(previews: Sequence[TablePreview], files: TableFiles, format: FileFormat, limits: Limits) -> None:
    """Fills in the names in the columns that an OMOP extract chooses rows by."""
    columns = [column for table in previews for column in table.columns if column.header.lower() in _CHOSEN_BY]
    ids = [
        (each, int(found[1])) for column in columns for each in column.common if (found := _WHOLE.fullmatch(each.value))
    ]
    if not ids:
        return
    tables = FileTables(files, format, limits, ProblemCollector(), is_own_disk=False)
    names = Vocabulary(tables, format, [], "concept" if tables.has("concept") else None).names([id for _, id in ids])
    for value, id in ids:
        value.name = names.get(id)
