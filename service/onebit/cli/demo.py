"""`onebit demo`."""

import click


@click.command(epilog="Example: onebit demo")
def demo() -> None:
    """See it work, with nothing to set up.

    Starts the service on a free port with temporary data, plays gateways against it over HTTP
    (inline, queued and fused), prints the recovered supports beside the true ones, and exits.
    """
    from onebit.cli.tour import tour

    tour()
