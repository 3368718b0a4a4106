"""A check's advice comes with the fields of the design that it would change."""

from perr.inputs.extracts.spec import Extract
from perr.method.diagnostics import CHECKS
from perr.result import Diagnostic
from perr.result.design_fields import DESIGN_FIELDS, design_fields_in, paths_of
from tests.method.cohorts import random_patients, result_of


def test_every_listed_field_is_one_of_the_designs_or_the_extracts():
    listed = {name for check in CHECKS.values() for each in (check, *check.remedies) for name in each.fields}
    assert listed
    assert listed <= DESIGN_FIELDS | {f"extract.{path}" for path in paths_of(Extract)}
    assert {"observation.join_within", "events.where"} <= paths_of(Extract)


def test_a_message_names_fields_alone_or_with_a_value():
    message = 'Use `index_day: "prior"` (`"sensitivity": {}`), `on_treatment.grace` and `index_day`, not `age`.'
    assert design_fields_in(message) == ["index_day", "sensitivity", "on_treatment.grace"]


def test_only_advice_that_is_given_has_fields_and_a_covariate_is_no_field():
    patients = random_patients(3, 60)
    for each in patients:
        each["covariates"]["amount"] = "a" if each["treatment_start"] is None else "b"
    checks = {each.code: each for each in result_of(patients, post_window=5).diagnostics}
    assert "`amount`" in checks["balance"].message
    assert checks["balance"].fields == ["matching.exact", "matching.bands"]
    assert checks["events_per_cell"].fields == ["prior_window", "post_window"]
    assert not any(each.fields for each in checks.values() if each.status == "pass")

    stored = checks["events_per_cell"].model_dump(exclude={"fields"}) | {"message": "Raise `edt.gaps`."}
    assert Diagnostic.model_validate(stored).fields == ["edt.gaps"]
