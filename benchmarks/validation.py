"""Run every simulation study, and rewrite the tables and figures of docs/validation.md and the CSV files beside it.

    python -m benchmarks.validation

Finished parts are kept in build/validation; delete that folder to run them again.
"""

import csv

from benchmarks import hospital_study
from benchmarks import validation_tables as tables
from benchmarks.kept import kept
from benchmarks.pages import DOCS, fill
from benchmarks.planted_faults import deaths_on_treatment, deterioration, firing_rates, pile_up
from benchmarks.validation_figure import draw_agreement, draw_hospital
from perr.simulation.parameters import Parameters
from perr.simulation.scenarios import tables as scenario_tables
from perr.simulation.study import StudyRequest, plan_chunks, run_chunk, summarise_study
from perr.simulation.summary import ScenarioSummary

REPLICATES, WITHIN_PATIENT_REPLICATES = 1000, 300  # The within-patient estimator takes ten times as long.
FAULTS = (deterioration, pile_up, deaths_on_treatment)


def _summary(name, replicates, design):
    request = StudyRequest.model_validate({"scenario": name, "replicates": replicates, "design": design})
    chunks = [run_chunk(request, chunk) for chunk in range(plan_chunks(request))]
    return summarise_study(request, chunks).scenarios[0].model_dump(mode="json")


def study(title, scenarios, replicates, design):
    done = kept({f"{title}/{each.name}": (_summary, each.name, replicates, design) for each in scenarios})
    return [
        ScenarioSummary.model_validate(summary | {"published": each.published})
        for each, summary in zip(scenarios, done.values(), strict=True)
    ]


def run_studies():
    named = scenario_tables()
    with_edt = [each for each in named["all"] if "corrected_mean" in each.published]
    return (
        hospital_study.run(),
        study("within-patient", with_edt, WITHIN_PATIENT_REPLICATES, {"risk_set": None}),
        study("paper", [*named["all"], *named["S1"], *named["extended"]], REPLICATES, {"within_patient": None}),
        kept({fault.__name__: (firing_rates, fault, Parameters(), REPLICATES) for fault in FAULTS}),
    )


def write_csv(name, rows):
    with (DOCS / name).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: None for row in rows for column in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: f"{v:.4g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows)


def main():
    hospital, within_patient, paper, planted = run_studies()
    published = [each for each in paper if each.published]
    draw_hospital(hospital, DOCS / "images" / "hospital.png")
    draw_agreement(published, DOCS / "images" / "validation.png")
    write_csv("validation-hospital.csv", hospital)
    write_csv("validation-paper.csv", tables.paper_rows(paper, within_patient))
    fill(
        "validation.md",
        {
            "hospital": tables.hospital(hospital),
            "hospital-summary": tables.hospital_summary(hospital),
            "agreement": tables.agreement(published),
            "estimators": tables.estimators(published, within_patient),
            "diagnostics": tables.diagnostics(published, {each.__doc__: planted[each.__name__] for each in FAULTS}),
        },
    )


if __name__ == "__main__":
    main()
