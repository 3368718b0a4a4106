"""What small matching strata do to the risk-set estimator: matching on a covariate that means nothing."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from perr.analysis import analyse
from perr.design import Design
from perr.simulation.generator import simulate_cohort
from perr.simulation.parameters import Parameters

SIZES = (3000, 100, 50, 20, 10, 4)


def in_strata_of(size, replicates):
    """Mean AG HR; mean risk-set HR and its coverage; and the share of results that warn."""
    parameters, rows = Parameters(), []
    design = Design.model_validate({"matching": {"exact": ["site"]}, "bootstrap": 0})
    site = pa.array(np.arange(parameters.patients) // size, pa.float64())
    for replicate in range(replicates):
        cohort = replace(
            simulate_cohort(parameters, np.random.default_rng([size, replicate])), covariates={"site": site}
        )
        estimates = analyse(cohort, design).result.estimates
        second = estimates.risk_set.perr
        covered = second.ci_low <= parameters.hr <= second.ci_high
        rows.append((estimates.ag.perr.hr, second.hr, covered, estimates.risk_set.small_risk_sets))
    return np.mean(rows, axis=0).tolist()
