"""The ways a request can be refused. No message may quote a patient's id, times or covariate values."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

MAX_LISTED_PROBLEMS = 100
MAX_NAME_LENGTH = 200


def printable(name: str) -> str:
    """A user's name for a file, field or column, made safe and short enough for a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in name[:MAX_NAME_LENGTH])
    return shown + ("..." if len(name) > MAX_NAME_LENGTH else "")


class Problem(BaseModel):
    """One thing that is wrong with the input, and where."""

    where: str = Field(description="A JSON path such as `patients[3].exit`, or file, row and column in words")
    detail: str = Field(description="What is wrong, and how to mend it")
    file: str | None = None
    sheet: str | None = None
    row: int | None = Field(default=None, description="As a spreadsheet numbers it: the first line is 1")
    column: str | None = None


class InvalidInputError(Exception):
    """The input breaks a rule. Its text lists each place and the cause.

    Attributes:
        problems: The first 100 problems. Each has `where` and `detail`, and `file`, `sheet`, `row`, `column` or None.
        total: The number of problems, listed or not.

    Example:
        >>> patients, events = perr.example_tables()
        >>> patients.loc[2, "exit"] = None
        >>> try:
        ...     perr.read_cohort(patients, events)
        ... except perr.InvalidInputError as error:
        ...     print(error.problems[0].where)
        patients, row 3, column exit
    """

    def __init__(self, problems: Sequence[Problem], total: int | None = None) -> None:
        self.problems = list(problems[:MAX_LISTED_PROBLEMS])
        self.total = len(problems) if total is None else total
        super().__init__(self.problems, self.total)

    def __str__(self) -> str:
        lines = [f"{problem.where}: {problem.detail}" for problem in self.problems]
        if self.total > len(lines):
            lines.append(f"... and {self.total - len(lines)} more")
        return "\n".join(lines)


def refusal(where: str, detail: str) -> InvalidInputError:
    return InvalidInputError([Problem(where=where, detail=detail)])


class TooLargeError(Exception):
    """The input is, or unpacks to, more bytes than the limit allows."""


class RefusedError(Exception):
    """`code` is stable, for programs; `detail` says what to do."""

    def __init__(self, code: str, detail: str) -> None:
        self.code = code
        self.detail = detail
        super().__init__(code, detail)

    def __str__(self) -> str:
        return self.detail


class NotAnalysableError(RefusedError):
    """The input is valid, but the question cannot be answered from it.

    Attributes:
        code: The cause, such as `nobody_treated` or `nobody_matched`. It is stable, for programs.
        detail: What to change, in words.

    Example:
        >>> patients, events = perr.example_tables()
        >>> try:
        ...     perr.analyse(perr.read_cohort(patients.assign(treatment_start=None), events))
        ... except perr.NotAnalysableError as error:
        ...     print(error.code)
        nobody_treated
    """


class NotFoundError(RefusedError):
    """It does not exist, or it is another tenant's. The two look the same."""


class ConflictError(RefusedError):
    """The job is not in the state that the request needs."""


class GoneError(RefusedError):
    """The patient-level data has been deleted."""


class TooManyJobsError(RefusedError):
    """The tenant has as many unfinished jobs or uploads as it may."""


class SetupError(RefusedError):
    """The command cannot run with these settings or this database."""
