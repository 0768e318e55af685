"""The entry point, which gathers the commands."""

import click

from onebit.cli.demo import demo
from onebit.cli.errors import EXIT_CODES, run
from onebit.cli.experiment import experiment
from onebit.cli.mqtt import mqtt
from onebit.cli.recover import recover
from onebit.cli.serve import serve
from onebit.cli.simulate import simulate
from onebit.cli.thresholds import suggest_thresholds

_EXAMPLES = f"""\b
Examples:
  onebit demo                          see it work, with nothing to set up
  onebit serve                         run the service on 127.0.0.1:8000
  onebit recover matrix.csv bits.csv   recover from files, with no service

{EXIT_CODES}
"""


@click.group(
    commands=[demo, experiment, mqtt, recover, serve, simulate, suggest_thresholds],
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="onebit", message="onebit %(version)s")
def onebit() -> None:
    """Recover sparse signals from one-bit measurements."""


def main() -> None:
    run(onebit)
