"""Run the simulation studies, and rewrite the tables and figures of docs/validation.md and the CSV files beside it.

    python -m benchmarks.validation [hospital] [verdicts] [remedies] [paper] [within-patient]

Finished parts are kept in build/validation; delete that folder to run them again.
"""

import csv
import sys

from benchmarks import hospital_study, verdict_study
from benchmarks import validation_tables as tables
from benchmarks.kept import kept
from benchmarks.pages import DOCS, fill
from benchmarks.planted_faults import deaths_on_treatment, deterioration, firing_rates, pile_up
from benchmarks.validation_figure import draw_agreement, draw_hospital
from perr.simulation.parameters import Parameters
from perr.simulation.scenarios import tables as scenario_tables
from perr.simulation.study import StudyRequest, plan_chunks, run_chunk, summarise_study
from perr.simulation.summary import ScenarioSummary

REPLICATES = 1000
WITHIN_PATIENT_REPLICATES = 200  # It is far slower, and only its average over the scenarios is reported.
FAULTS = (deterioration, pile_up, deaths_on_treatment)


def _summary(name, design, replicates):
    request = StudyRequest.model_validate({"scenario": name, "replicates": replicates, "design": design})
    chunks = [run_chunk(request, chunk) for chunk in range(plan_chunks(request))]
    return summarise_study(request, chunks).scenarios[0].model_dump(mode="json")


def study(title, scenarios, design, replicates=REPLICATES):
    done = kept({f"{title}/{each.name}": (_summary, each.name, design, replicates) for each in scenarios})
    return [
        ScenarioSummary.model_validate(summary | {"published": each.published})
        for each, summary in zip(scenarios, done.values(), strict=True)
    ]


def write_csv(name, rows):
    with (DOCS / name).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: None for row in rows for column in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: f"{v:.4g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows)


def hospital():
    rows = hospital_study.run()
    draw_hospital(rows, DOCS / "images" / "hospital.png")
    write_csv("validation-hospital.csv", rows)
    fill("validation.md", {"hospital": tables.hospital(rows), "hospital-summary": tables.hospital_summary(rows)})


def _names_in(table):
    return [each.name.removeprefix("hospital/") for each in scenario_tables()[table]]


def verdicts():
    rows = verdict_study.run(_names_in("hospital"))
    write_csv("validation-verdicts.csv", rows)
    fill("validation.md", {"verdicts": tables.verdicts(rows)})


def remedies():
    *rows, hidden_indication = verdict_study.run([*_names_in("remedies"), "hidden-indication"])
    write_csv("validation-remedies.csv", rows)
    aims = tables.remedy_aims([*rows, hidden_indication], verdict_study.FULL_REMEDIES)
    blocks = {"remedies": tables.remedies, "negative-controls": tables.negative_controls, "amounts": tables.amounts}
    fill("validation.md", {"remedy-aims": aims} | {name: make(rows) for name, make in blocks.items()})


def paper():
    named = scenario_tables()
    scenarios = study("paper", [*named["all"], *named["S1"], *named["extended"]], {"within_patient": None})
    planted = kept({fault.__name__: (firing_rates, fault, Parameters(), REPLICATES) for fault in FAULTS})
    published = [each for each in scenarios if each.published]
    draw_agreement(published, DOCS / "images" / "validation.png")
    write_csv("validation-paper.csv", tables.scenario_rows(scenarios))
    fill(
        "validation.md",
        {
            "agreement": tables.agreement(published),
            "estimators": tables.estimators(published, ["corrected", "risk_set"]),
            "diagnostics": tables.diagnostics(published, {each.__doc__: planted[each.__name__] for each in FAULTS}),
        },
    )


def within_patient():
    with_edt = [each for each in scenario_tables()["all"] if "corrected_mean" in each.published]
    scenarios = study("within-patient", with_edt, {"risk_set": None}, WITHIN_PATIENT_REPLICATES)
    write_csv("validation-within-patient.csv", tables.scenario_rows(scenarios, only="within_patient"))
    fill("validation.md", {"within-patient": tables.estimators(scenarios, ["within_patient"])})


if __name__ == "__main__":
    studies = {each.__name__.replace("_", "-"): each for each in (hospital, verdicts, remedies, paper, within_patient)}
    for name in sys.argv[1:] or studies:
        studies[name]()
