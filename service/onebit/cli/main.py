"""The entry point: gathers the commands and turns errors into one line and an exit code."""

import click

from onebit.cli.experiment import experiment
from onebit.cli.recover import recover


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="onebit", message="onebit %(version)s")
def onebit() -> None:
    """Recover sparse signals from one-bit measurements."""


onebit.add_command(experiment)
onebit.add_command(recover)


def main() -> None:
    onebit()
