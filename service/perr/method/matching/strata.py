"""Groups of patients who agree on every matching variable."""

import numpy as np
import pyarrow as pa

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.cohort.names import covariate_name
from perr.design import MatchingDesign

MISSING = -1


def number_values(values: pa.Array) -> Ints:
    """Number the distinct values from 0 in order of appearance; a null is MISSING."""
    return np.array(values.dictionary_encode().indices.fill_null(MISSING), dtype=np.int64)


def renumber(codes: Ints) -> Ints:
    return number_values(pa.array(codes, mask=codes == MISSING))


def matching_values(cohort: Cohort, name: str, band_width: float | None) -> pa.Array:
    """A covariate's values, or the numbers of their bands."""
    values = cohort.covariates[covariate_name(name)]
    if not pa.types.is_floating(values.type):
        return values
    numbers = values.to_numpy(zero_copy_only=False)
    if band_width:
        # 0.3 / 0.1 is a hair under 3, yet 0.3 opens the band from 0.3 to 0.4.
        bands = numbers.clip(-1e298, 1e298) / band_width
        numbers = np.floor(bands + 4 * np.spacing(np.abs(bands)))
    return pa.array(numbers + 0.0, mask=np.isnan(numbers))  # + 0.0 makes -0.0 equal 0.0.


def assign_strata(cohort: Cohort, matching: MatchingDesign) -> Ints:
    """Each patient's stratum, or MISSING for one who lacks a matching value."""
    stratum = np.zeros(cohort.patient_count, dtype=np.int64)
    for name in matching.variables:
        level = number_values(matching_values(cohort, name, matching.bands.get(name)))
        known = (stratum != MISSING) & (level != MISSING)
        stratum = renumber(np.where(known, stratum * cohort.patient_count + level, MISSING))
    return stratum
