"""Which columns of a `where` tell patients apart, as ids, names and free text do. Their values are never quoted."""

import numpy as np

from perr.arrays import Ints
from perr.inputs.extracts.names import find_name
from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.tables.interface import Tables
from perr.result.identifying_values import header_meaning

FEW_PATIENTS = 5
_MOST_KINDS_OF_PATIENT = 100


def tells_patients_apart(selection: Selection, column: str, tables: Tables) -> bool:
    """Judge by the column's header, and by how many patients share each of its values."""
    if selection.concepts is not None:
        return False
    of_patients = selection.needs == "all rows"
    meaning = header_meaning(column, of_patients=of_patients)
    if meaning in ("personal", "birth") or find_name(column, [*selection.ids_and_times, *selection.maybe_patient]):
        return True
    patients: Ints = tables.patients_per_value(selection, column)
    unshared = int(np.count_nonzero(patients == 1))
    if meaning == "category":  # Drugs and codes have many rare values too, but most rows hold a common one.
        return bool(unshared >= max(20, 0.9 * patients.sum()))
    if unshared >= max(3, 0.8 * len(patients)):
        return True
    if meaning == "description":
        return False
    is_mostly_rare = 2 * patients[patients < FEW_PATIENTS].sum() >= patients.sum()
    return bool(is_mostly_rare or (of_patients and len(patients) > _MOST_KINDS_OF_PATIENT))
