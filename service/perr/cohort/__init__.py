"""The Cohort, its streams, and the one assembler that every input goes through."""
