"""Payloads and files in, one validated columnar Cohort out. Import from the modules."""
