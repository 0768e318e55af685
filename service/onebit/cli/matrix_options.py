"""The argument and options of every command that reads a matrix."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.File("rb")

_OVERRULING = {
    "--skip-rows": "Rows that are not data, from 1, as in 1-3,62. Write bits:1, thresholds:1 or "
    "examples:1 for a file other than the matrix's.",
    "--skip-columns": "The same for columns, by number or heading.",
    "--keep-rows": "Rows that are data, whatever they look like.",
    "--keep-columns": "The same for columns.",
}


def matrix_options(command: Command) -> Command:
    options = [
        click.argument("matrix_file", type=FILE),
        click.option(
            "--variable", metavar="NAME", help="The matrix, in a file of several variables."
        ),
        click.option(
            "--transpose", is_flag=True, help="The file has a column for each measurement."
        ),
        *(
            click.option(flag, metavar="LIST", multiple=True, help=text)
            for flag, text in _OVERRULING.items()
        ),
        click.option(
            "--max-matrix-entries",
            "max_entries",
            type=click.IntRange(min=1),
            default=2**26,
            show_default=True,
            envvar="ONEBIT_MAX_MATRIX_ENTRIES",
            show_envvar=True,
            metavar="INTEGER",
            help="Refuse a file with more entries.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command
