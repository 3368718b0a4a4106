"""The paper's one-model estimators. `strategy.py` fits them."""

from perr.method.estimators.estimator import Estimator
from perr.method.strategy import fit_perr

COX = Estimator(
    key="cox",
    label="PERR, first events",
    gloss="one Cox model",
    fit=lambda inputs, _: fit_perr(inputs.strategy.periods, inputs.design, first_only=True, intervals=inputs.intervals),
)
AG = Estimator(
    key="ag",
    label="PERR, all events",
    gloss="Andersen-Gill model",
    fit=lambda inputs, _: inputs.strategy.ag,
)
CORRECTED = Estimator(
    key="corrected",
    label="Corrected PERR",
    gloss="for event dependence",
    fit=lambda inputs, _: inputs.strategy.corrected,
    stands_in="ag",  # As in the paper's tables, it is the whole strategy: uncorrected where that finds no EDT.
)
