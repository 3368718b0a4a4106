"""Decides which counts the report may show. docs/report.md gives the rules and their limits."""
