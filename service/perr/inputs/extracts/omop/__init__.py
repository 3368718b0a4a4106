"""Cohorts from tables in the OMOP Common Data Model."""
