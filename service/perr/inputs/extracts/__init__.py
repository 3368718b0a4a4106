"""From a hospital's own tables to a Cohort."""
