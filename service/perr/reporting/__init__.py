"""The HTML report and its figures, drawn from a Result alone."""

from typing import Literal

ReportView = Literal["full", "summary"]
