"""The HTML report and its figures, drawn from a Result alone."""
