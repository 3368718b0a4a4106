"""Time extracts from CSV, Postgres and FHIR, with bare DuckDB beside them, and rewrite docs/performance.md.

    python -m benchmarks.extracts            # 100,000 and 1 million patients
    python -m benchmarks.extracts 30000      # one size, printed only

Needs Linux, the dev dependencies and 10 GB of disk. Run it on an otherwise idle machine. The generated files stay
in build/extracts for the next run.
"""

import json
import os
import subprocess
import sys

import psutil

from benchmarks.hospital_tables import kept, load, write_csv, write_fhir
from benchmarks.pages import fill, hardware, table
from tests.support.servers import Postgres, wait_until

FHIR_BYTES_PER_PATIENT = 2**30 / 1_000_000  # So that the full size has a gibibyte
OF_SPELLS, OF_STREAMS, OF_FHIR = "Spells", "Spells, and three more streams", "Span of 1 GiB of FHIR Encounters"

SPELLS = {
    "patients": {"table": "patients", "id": "Id", "birth_date": "BIRTHDATE", "death_time": "DEATHDATE"}
    | {"covariates": ["GENDER"]},
    "period": {"from": "2015-01-01", "to": "2022-12-31"},
    "observation": {"table": "spells", "id": "PATIENT", "entry": "START_DATE", "exit": "END_DATE", "join_within": 30},
    "treatment": {"table": "medications", "id": "PATIENT", "time": "START"}
    | {"where": {"DESCRIPTION": {"contains": "lisinopril"}}},
    "events": {"table": "encounters", "id": "PATIENT", "time": "START", "end": "STOP"}
    | {"where": {"ENCOUNTERCLASS": {"in": ["emergency"]}}},
}
SPAN = SPELLS | {
    "observation": {"table": "encounters", "id": "PATIENT", "entry": "START", "exit": "STOP", "span": True}
}
STREAMS = SPELLS | {
    "streams": {
        name: SPELLS["events"] | {"end": None, "where": {"ENCOUNTERCLASS": {"in": [name]}}}
        for name in ("inpatient", "outpatient", "wellness")
    }
}
FHIR = {
    "patients": {"table": "Patient", "id": "id", "birth_date": "birthDate", "covariates": ["gender"]},
    "period": {"from": "2013-01-01", "to": "2022-12-31"},
    "observation": {"table": "Encounter", "id": "subject.reference", "entry": "period.start", "span": True},
    "treatment": {"table": "MedicationRequest", "id": "subject.reference", "time": "authoredOn"}
    | {"where": {"medicationCodeableConcept.coding.code": {"in": ["314076"]}}},
    "events": {"table": "Encounter", "id": "subject.reference", "time": "period.start", "end": "period.end"}
    | {"where": {"class.code": {"in": ["EMER"]}}},
}

# What DuckDB does at the least for the same tables. It checks nothing, joins no spells and builds no cohort.
BARE_SQL = """
CREATE TABLE people AS SELECT row_number() OVER () AS number, * FROM 'patients.csv';
SELECT * FROM people;
SELECT number, min(START)::date FROM 'medications.csv' m JOIN people p ON m.PATIENT = p.Id
    WHERE contains(lower(DESCRIPTION), 'lisinopril') GROUP BY ALL;
SELECT number, lower(ENCOUNTERCLASS)::ENUM({0}), START::date, STOP::date
    FROM 'encounters.csv' e JOIN people p ON e.PATIENT = p.Id WHERE lower(ENCOUNTERCLASS) IN ({0}) ORDER BY 1, 3;
"""
BARE_SPELLS = "SELECT number, START_DATE, END_DATE FROM 'spells.csv' s JOIN people p ON s.PATIENT = p.Id"
BARE_SPAN = "SELECT PATIENT, min(START)::date, max(STOP)::date FROM 'encounters.csv' GROUP BY ALL"
EXTRACTS = {
    OF_SPELLS: (SPELLS, BARE_SQL.format("'emergency'") + BARE_SPELLS),
    OF_STREAMS: (
        STREAMS,
        BARE_SQL.format("'emergency', 'inpatient', 'outpatient', 'wellness'") + BARE_SPELLS,
    ),
    "Span of all encounters": (SPAN, BARE_SQL.format("'emergency'") + BARE_SPAN),
}

# A process of its own, so that the peak is this extract's. Loading the libraries is not timed.
MEASURE = """
import json, os, re, sys, time
{load}
wall, cpu = time.perf_counter(), time.process_time()
{run}
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20
print(json.dumps([wall, cpu, peak, {found}]))
"""
PERR = MEASURE.format(
    load="import pandas, perr.library, perr.inputs.extracts.tables.database, perr.inputs.extracts.tables.opening",
    run="cohort = perr.extract(json.loads(sys.argv[1]), sys.argv[2])",
    found="[cohort.event_count, cohort.sha256]",
)
DUCKDB = MEASURE.format(
    load="import duckdb, pyarrow; os.chdir(sys.argv[2]); duckdb.execute('SET enable_progress_bar = false')",
    run="rows = [each is None or each.to_arrow_table() for each in map(duckdb.sql, sys.argv[1].split(';'))]",
    found="len(rows[3])",
)


def is_at_work(process):
    try:
        return any(word in " ".join(process.cmdline()) for word in ("127.0.0.1", "parallel worker"))
    except psutil.NoSuchProcess:  # The server has yet to collect its time.
        return True


def server_seconds(postgres):
    """The CPU time of every connection that has ended."""
    server = psutil.Process(postgres.process.pid)
    wait_until(lambda: not any(map(is_at_work, server.children())), "Postgres has no client")
    times = server.cpu_times()
    return times.children_user + times.children_system


def measure(patients, postgres):
    """By extract and place: wall seconds, CPU seconds with those of Postgres, and peak GiB."""
    found = {}

    def run(case, script, *arguments):
        before = server_seconds(postgres)
        done = subprocess.run([sys.executable, "-c", script, *arguments], stdout=subprocess.PIPE, check=True)
        wall, cpu, peak, answer = json.loads(done.stdout)
        found[case] = wall, cpu + server_seconds(postgres) - before, peak
        print(patients, *case, *(f"{figure:.2f}" for figure in found[case]), sep=" | ", flush=True)
        return answer

    folder, export = kept(write_csv, patients), kept(write_fhir, round(patients * FHIR_BYTES_PER_PATIENT))
    load(folder, url := postgres.new_database())
    os.sync()  # So that no writing goes on meanwhile
    for name, (extract, sql) in EXTRACTS.items():
        from_files = run((name, "CSV"), PERR, json.dumps(extract), folder)
        assert run((name, "Postgres"), PERR, json.dumps(extract), url) == from_files, "the cohorts differ"
        assert run((name, "CSV, by bare DuckDB"), DUCKDB, sql, folder) >= from_files[0], "DuckDB did less"
    with (export / "Encounter.000.ndjson").open("rb") as lines:
        emergencies = sum(b'"EMER"' in line for line in lines)
    events, _ = run((OF_FHIR, "JSON Lines"), PERR, json.dumps(FHIR), export)
    assert events == emergencies, "some events were lost"
    return found


def times_table(large, small):
    rows = [
        (*case, f"{wall:.1f} s", f"{wall / small[case][0]:.1f}×", f"{cpu:.1f} s", f"{peak:.2f} GiB")
        for case, (wall, cpu, peak) in large.items()
    ]
    return table(["Extract", "From", "Time", "Growth", "CPU time", "Peak memory"], rows, text_columns=2)


def targets_table(found):
    def row(what, value, most, unit):
        return what, f"{most:g}{unit}", f"{value:.{1 if unit == ' s' else 2}f}{unit}", "Yes" if value <= most else "No"

    rows = []
    for place, seconds in (("CSV", 30), ("Postgres", 40)):
        (wall, _, peak), (with_streams, *_) = found[OF_SPELLS, place], found[OF_STREAMS, place]
        rows += [
            row(f"Time for spells from {place}", wall, seconds, " s"),
            row("Its peak memory", peak, 2, " GiB"),
            row("Its time with three more streams", with_streams / wall, 1.5, "×"),
        ]
    wall, _, peak = found[OF_FHIR, "JSON Lines"]
    rows += [row("Time for 1 GiB of FHIR Encounters", wall, 60, " s"), row("Its peak memory", peak, 1, " GiB")]
    return table(["Target", "At most", "Measured", "Met"], rows)


def main():
    with Postgres() as postgres:
        if len(sys.argv) > 1:
            measure(int(sys.argv[1]), postgres)
            return
        small, large = measure(100_000, postgres), measure(1_000_000, postgres)
    machine = f"Measured on {hardware()}, at a load average of {os.getloadavg()[1]:.1f}."
    blocks = {"extracts": f"{times_table(large, small)}\n\n{machine}", "extract-targets": targets_table(large)}
    fill("performance.md", blocks)


if __name__ == "__main__":
    main()
