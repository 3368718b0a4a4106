"""Decides which counts the report may show. docs/masking.md gives the rules and their limits."""
