"""The `perr` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import gc
import sys
from typing import Annotated

import typer

from perr import __version__
from perr_cli.analyse import analyse
from perr_cli.audit import audit
from perr_cli.demo import demo
from perr_cli.keys import keys
from perr_cli.service import migrate, serve, worker
from perr_cli.simulate import simulate
from perr_cli.study import study

# Typer's own tracebacks can print local variables, and so patients.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for command in (demo, analyse, simulate, study):
    app.command(rich_help_panel="Analysis")(command)
for operation in (serve, worker, migrate):
    app.command(rich_help_panel="Service")(operation)
app.add_typer(keys, name="keys", rich_help_panel="Service")
app.add_typer(audit, name="audit", rich_help_panel="Service")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"perr {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Prior event rate ratio analysis: did a treatment change the rate of a recurrent event?"""


def main() -> None:
    try:
        app(prog_name="perr")
    except Exception as error:
        from perr.errors import InvalidInputError, RefusedError, TooLargeError

        if not isinstance(error, InvalidInputError | TooLargeError | RefusedError):
            raise
        sys.exit(f"Error: {error}")
    finally:
        gc.freeze()  # Or every object is looked through for garbage on the way out.
