"""The standard kinds of visit in the OMOP CDM, which have names even where no vocabulary is at hand."""

INPATIENT, EMERGENCY, EMERGENCY_THEN_INPATIENT = 9201, 9203, 262

STANDARD_VISITS = {
    INPATIENT: "Inpatient Visit",
    9202: "Outpatient Visit",
    EMERGENCY: "Emergency Room Visit",
    EMERGENCY_THEN_INPATIENT: "Emergency Room and Inpatient Visit",
    581476: "Home Visit",
    581458: "Pharmacy Visit",
    581478: "Ambulance Visit",
    32036: "Laboratory Visit",
    5083: "Telehealth",
    42898160: "Non-hospital Institution Visit",
}
