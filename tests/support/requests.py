"""Bodies and small steps that many tests of the service share."""

from functools import cache

from tests.support.reference import case, payload_of

# This runs for many minutes. Tests that use it never wait for its end.
ENDLESS = {"bootstrap": 10_000_000}
ALLOW_ENDLESS = {"max_bootstrap": ENDLESS["bootstrap"]}


@cache
def _patients():
    return payload_of(case("events-delay-treatment"))["patients"]


def cohort(size=None):
    """A fresh copy of a simulated cohort in which the correction applies."""
    return {"patients": [dict(patient) for patient in _patients()[:size]]}


def store(client, payload=None):
    """Returns the cohort's id."""
    response = client.post("/v1/cohorts", json=payload or cohort())
    assert response.status_code == 201, response.text
    return response.json()["id"]


def upload(client, folder, **fields):
    paths = [folder / f"{name}.csv" for name in ("patients", "events", "streams")]
    files = {path.stem: (path.name, path.read_bytes()) for path in paths if path.exists()}
    return client.post("/v1/cohorts", files=files, data=fields)


def refused(response, status, code=None):
    """The problem, after checking that it is one."""
    assert response.status_code == status, response.text
    assert response.headers["Content-Type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    assert problem["detail"]
    assert code in (None, problem["code"]), problem
    return problem


def places(response):
    """Where a 422 says the input is wrong."""
    return [error["where"] for error in refused(response, 422)["errors"]]


def omop_tables(payload):
    """A cohort with dates as OMOP files: the treatment is cohort 1, and the event is cohort 2."""
    person = ["person_id,gender_concept_id,year_of_birth"]
    periods = ["person_id,observation_period_start_date,observation_period_end_date"]
    entries = ["cohort_definition_id,subject_id,cohort_start_date,cohort_end_date"]
    for patient in payload["patients"]:
        name, start = patient["id"], patient["treatment_start"]
        person.append(f"{name},8532,1950")
        periods.append(f"{name},{patient['entry']},{patient['exit']}")
        entries += [f"1,{name},{start},{patient['exit']}"] if start else []
        entries += [f"2,{name},{day},{day}" for day in patient["events"]]
    tables = {"person": person, "observation_period": periods, "cohort": entries}
    return {name: (f"{name}.csv", "\n".join(lines)) for name, lines in tables.items()}
