"""The within-patient estimator: the project's own, and not peer reviewed. docs/within-patient.md defines it."""
