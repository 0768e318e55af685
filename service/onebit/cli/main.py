"""The entry point: gathers the commands and turns errors into one line and an exit code."""

import click


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="onebit", message="onebit %(version)s")
def onebit() -> None:
    """Recover sparse signals from one-bit measurements."""


def main() -> None:
    onebit()
