"""What passes between a parent and its child."""

import pickle
from typing import IO

OUT_OF_MEMORY = 12  # The exit status of a child that had too little memory even to say so


class ChildDiedError(Exception):
    """The process ended, or never started."""


class ChildFailedError(Exception):
    """The call raised something unexpected. The child has logged where."""


class DatabaseLostError(Exception):
    """The child could not reach the database."""


class DatabaseFullError(DatabaseLostError):
    """The database's disk is full."""


def send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
