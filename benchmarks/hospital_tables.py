"""Large made-up tables for the benchmark of extracts: as CSV, in Postgres, and as a FHIR bulk export."""

import hashlib
import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.csv

KEPT = Path(__file__).parents[1] / "build" / "extracts"
ENCOUNTERS_PER_PATIENT = 30
CLASSES = {"emergency": 0.1, "inpatient": 0.05, "ambulatory": 0.45, "outpatient": 0.2, "wellness": 0.2}
DRUGS = {"lisinopril 10 MG Oral Tablet": 0.1, "Acetaminophen 325 MG": 0.5, "Simvastatin 20 MG Oral Tablet": 0.4}
FIRST_DAY, DAYS = np.datetime64("2013-01-01"), 3650
SQL_TYPES = {pa.string(): "text", pa.int64(): "bigint", pa.date32(): "date", pa.timestamp("s"): "timestamp"}


def batches(patients):
    """Tables shaped like Synthea's, a million rows at a time. A patient's rows are scattered: the slow case."""
    random = np.random.default_rng(0)
    ids = pa.array([str(uuid.UUID(bytes=random.bytes(16))) for _ in range(patients)])

    def some(choices, count):
        return pa.array(list(choices)).take(random.choice(len(choices), count, p=list(choices.values())))

    def moments(count):
        return FIRST_DAY + random.integers(DAYS * 86_400, size=count).astype("timedelta64[s]")

    deaths = pa.array(FIRST_DAY + random.integers(730, DAYS, patients), mask=random.random(patients) > 0.05)
    births = FIRST_DAY - random.integers(30_000, size=patients)
    yield (
        "patients",
        {"Id": ids, "BIRTHDATE": births, "DEATHDATE": deaths, "GENDER": some({"F": 0.5, "M": 0.5}, patients)},
    )
    change = FIRST_DAY + random.integers(1000, 2500, patients)
    for start, end in ((change - 1000, change), (change + random.integers(1, 40, patients), change + 1100)):
        yield "spells", {"PATIENT": ids, "START_DATE": start, "END_DATE": end}
    for _ in range(3):
        owners = ids.take(random.integers(patients, size=patients))
        yield "medications", {"PATIENT": owners, "START": moments(patients), "DESCRIPTION": some(DRUGS, patients)}
    for first in range(0, ENCOUNTERS_PER_PATIENT * patients, 1_000_000):
        count = min(1_000_000, ENCOUNTERS_PER_PATIENT * patients - first)
        start = moments(count)
        columns = {"Id": first + np.arange(count), "PATIENT": ids.take(random.integers(patients, size=count))}
        times = {"START": start, "STOP": start + random.integers(200_000, size=count)}
        yield "encounters", columns | times | {"ENCOUNTERCLASS": some(CLASSES, count)}


def kept(write, size):
    """The folder that `write` fills. It is written once, and anew when this file has changed."""
    folder = KEPT / f"{write.__name__.removeprefix('write_')}-{size}"
    stamp, code = folder.with_suffix(".sha256"), hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    if not (folder.exists() and stamp.exists() and stamp.read_text() == code):
        stamp.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        write(size, folder)
        stamp.write_text(code)
    return folder


def write_csv(patients, folder):
    for name, columns in batches(patients):
        with (folder / f"{name}.csv").open("ab") as file:
            if not file.tell():
                file.write(f"{','.join(columns)}\n".encode())
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def load(folder, url):
    """Copies the CSV files into Postgres."""
    for name, columns in dict(batches(1)).items():
        types = ", ".join(f'"{field.name}" {SQL_TYPES[field.type]}' for field in pa.table(columns).schema)
        with psycopg.connect(url) as database, (folder / f"{name}.csv").open("rb") as file:
            database.execute(f"CREATE UNLOGGED TABLE {name} ({types})")
            # FREEZE leaves it as a vacuum would.
            with database.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv, HEADER, FREEZE)") as copy:
                shutil.copyfileobj(file, copy)
            database.execute(f"ANALYZE {name}")


def write_fhir(size, folder):
    """About `size` bytes of Encounters, 30 for each patient."""
    random = np.random.default_rng(0)
    count = size // len(json.dumps(encounter(str(uuid.uuid4()), "AMB", FIRST_DAY + np.timedelta64(0, "s"))))
    ids = [str(uuid.UUID(bytes=random.bytes(16))) for _ in range(count // ENCOUNTERS_PER_PATIENT)]
    patients = ({"resourceType": "Patient", "id": id, "gender": "female", "birthDate": "1950-03-14"} for id in ids)
    drug = {"medicationCodeableConcept": concept("314076", "lisinopril 10 MG Oral Tablet"), "authoredOn": "2018-01-01"}
    requests = (
        {"resourceType": "MedicationRequest", "subject": {"reference": f"Patient/{id}"}} | drug for id in ids[::4]
    )
    classes = random.choice(["EMER", "AMB"], count, p=[0.1, 0.9])
    starts = FIRST_DAY + random.integers(DAYS * 86_400, size=count).astype("timedelta64[s]")
    visits = map(encounter, (ids[k] for k in random.integers(len(ids), size=count)), classes, starts)
    for name, resources in (("Patient", patients), ("MedicationRequest", requests), ("Encounter", visits)):
        with (folder / f"{name}.000.ndjson").open("w") as file:
            file.writelines(json.dumps(resource) + "\n" for resource in resources)


def concept(code, text):
    return {"coding": [{"system": "http://snomed.info/sct", "code": code, "display": text}], "text": text}


def encounter(patient, code, start):
    """With the fields that Synthea's have."""
    period = {"start": f"{start}-04:00", "end": f"{start + 7_200}-04:00"}
    place = {"reference": f"Location?identifier=https://example.org/locations|{patient}", "display": "COUNTY HOSPITAL"}
    clinician = {
        "reference": "Practitioner?identifier=http://hl7.org/fhir/sid/us-npi|9999999999",
        "display": "Duty doctor",
    }
    return {
        "resourceType": "Encounter",
        "id": f"{start}-{patient[:16]}",
        "meta": {"profile": ["http://hl7.org/fhir/us/core/StructureDefinition/us-core-encounter"]},
        "identifier": [{"use": "official", "system": "https://example.org/encounters", "value": patient}],
        "status": "finished",
        "class": {"system": "http://terminology.hl7.org/CodeSystem/v3-ActCode", "code": code},
        "type": [concept("185347001", "Encounter for problem (procedure)")],
        "subject": {"reference": f"Patient/{patient}", "display": "A made-up patient"},
        "participant": [{"type": [concept("PPRF", "primary performer")], "period": period, "individual": clinician}],
        "period": period,
        "reasonCode": [concept("46177005", "End-stage renal disease (disorder)")],
        "location": [{"location": place}],
        "serviceProvider": place,
    }
