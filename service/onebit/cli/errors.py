"""How a command ends: one line on standard error, and an exit code that says whose fault it was."""

import sys
from typing import NoReturn

import click

from onebit.errors import InputError, OnebitError

EXIT_CODES = "Exit codes: 0 success, 1 failure, 2 bad usage or input, 130 interrupted."


def run(command: click.Command) -> NoReturn:
    try:
        sys.exit(command.main(standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("Interrupted.", 130)
    except OnebitError as error:
        _fail(f"Error: {error}", 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"Error: {place}{error.strerror or error}.", 1)
    except MemoryError:
        _fail("Error: Out of memory. Use a smaller problem or a larger machine.", 1)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(code)
