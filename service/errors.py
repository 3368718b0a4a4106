"""The ways a request can be refused. No message may quote a patient's id, times or covariate values."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

from service.refusals import RefusedError

MAX_LISTED_PROBLEMS = 100


class Problem(BaseModel):
    """One thing that is wrong with the input, and where."""

    where: str = Field(description="A JSON path such as `patients[3].exit`, or file, row and column in words")
    detail: str = Field(description="What is wrong, and how to mend it")
    file: str | None = None
    row: int | None = Field(default=None, description="As a spreadsheet numbers it: the first line is 1")
    column: str | None = None


class InvalidInputError(Exception):
    """The input breaks a rule. `total` counts every problem, listed or not."""

    def __init__(self, problems: Sequence[Problem], total: int | None = None) -> None:
        self.problems = list(problems[:MAX_LISTED_PROBLEMS])
        self.total = len(problems) if total is None else total
        super().__init__(self.problems, self.total)

    def __str__(self) -> str:
        lines = [f"{problem.where}: {problem.detail}" for problem in self.problems]
        if self.total > len(lines):
            lines.append(f"... and {self.total - len(lines)} more")
        return "\n".join(lines)


class TooLargeError(Exception):
    """The input is, or unpacks to, more bytes than the limit allows."""


class NotAnalysableError(RefusedError):
    """The input is valid, but the question cannot be answered from it."""
