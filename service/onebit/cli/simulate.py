"""`onebit simulate`."""

import json
import math
from typing import Any

import click

_EXAMPLES = """\b
Examples:
  onebit simulate
  onebit simulate --gateways 16 --loss 0.2 --flips 0.05 --method bayes
  onebit simulate --kind hadamard --sensors 16384 --cells 65536 --sources 100 --rate 1
  onebit simulate --url http://fusion.example:8000 --key SECRET --frames 500 --json
"""


class _Range(click.FloatRange):
    """Click's own lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


_COUNT = click.IntRange(min=1)
_CHANCE = _Range(0, 1)
_POSITIVE = _Range(0.001)


@click.command(epilog=_EXAMPLES, context_settings={"show_default": True})
@click.option("--url", default="http://127.0.0.1:8000", envvar="ONEBIT_URL", help="The service.")
@click.option("--key", envvar="ONEBIT_KEY", metavar="SECRET", help="An admin's API key.")
@click.option("--frames", type=_COUNT, default=50, help="Frames to send.")
@click.option("--rate", type=_POSITIVE, default=10, help="Frames per second.")
@click.option("--gateways", type=_COUNT, default=8, help="Each sends one packet per frame.")
@click.option("--sensors", type=_COUNT, default=512, help="Bits per frame.")
@click.option("--cells", type=_COUNT, default=256, help="Places where a source can be.")
@click.option(
    "--kind",
    type=click.Choice(["rademacher", "hadamard"]),
    default="rademacher",
    help="The matrix's recipe. Large networks need hadamard.",
)
@click.option("--sources", type=_COUNT, default=3, help="Moving sources.")
@click.option("--loss", type=_CHANCE, default=0.03, help="The chance that a packet is lost.")
@click.option("--duplicates", type=_CHANCE, default=0.05, help="The chance that it comes twice.")
@click.option("--flips", type=_CHANCE, default=0.01, help="The chance that a bit is flipped.")
@click.option("--deadline", type=_POSITIVE, default=0.5, help="Seconds to wait for lost packets.")
@click.option(
    "--method", type=click.Choice(["logsum", "bayes", "l1", "lp"]), default="logsum", help="Solver."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Fixes all that is random.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON, at the end.")
def simulate(url: str, key: str | None, as_json: bool, **network: Any) -> None:
    """Play a sensor network against a running service.

    Sources move, gateways post their slices of each frame over a lossy radio, and every result is
    compared with the truth. The matrix and stream that it creates are deleted at the end.
    """
    from onebit.cli.client import connect
    from onebit.cli.network import Network
    from onebit.cli.scoreboard import play

    with connect(url, key) as client:
        figures = play(client, Network(**network), quiet=as_json)
    if as_json:
        click.echo(json.dumps(figures))
