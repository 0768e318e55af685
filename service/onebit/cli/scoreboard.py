"""A simulation's running accuracy and latency."""

from dataclasses import asdict
from statistics import fmean, median
from typing import Any

import click

from onebit.cli.client import Client
from onebit.cli.network import Network, Outcome, Simulation

_HEADER = "frame  bits  support   SNR dB  latency ms | so far: exact  SNR dB  median ms"


def play(client: Client, network: Network, *, quiet: bool = False) -> dict[str, Any]:
    """Run a simulation, with a line for each frame unless `quiet`. Returns all of its figures."""
    outcomes: list[Outcome] = []

    def report(outcome: Outcome) -> None:
        outcomes.append(outcome)
        if not quiet:
            if len(outcomes) == 1:
                click.echo(_HEADER)
            click.echo(_line(outcome, _totals(outcomes[-1000:])))

    simulation = Simulation(client, network)
    simulation.run(report)
    summary, traffic = _totals(outcomes), simulation.traffic
    if not quiet:
        click.echo(
            f"\n{summary['solved']} of {network.frames} frames solved, {summary['exact']} with the "
            f"exact support. Packets: {traffic.sent} sent, {traffic.lost} lost, "
            f"{traffic.duplicated} duplicated, {traffic.late} late. A frame that lost a packet "
            f"waits for its deadline of {network.deadline:g} s."
        )
    return {**summary, "packets": asdict(traffic), "frames": [asdict(o) for o in outcomes]}


def _totals(outcomes: list[Outcome]) -> dict[str, Any]:
    snrs = [outcome.snr_db for outcome in outcomes if outcome.snr_db is not None]
    return {
        "finished": len(outcomes),
        "solved": len(snrs),
        "exact": sum(outcome.support == outcome.true_support for outcome in outcomes),
        "mean_snr_db": fmean(snrs) if snrs else None,
        "median_latency_ms": median(o.latency_ms for o in outcomes) if outcomes else None,
    }


def _line(outcome: Outcome, totals: dict[str, Any]) -> str:
    verdict = "exact" if outcome.support == outcome.true_support else "differs"
    if outcome.status != "succeeded":
        verdict = outcome.status
    return (
        f"{outcome.number:5} {outcome.received:5}  {verdict:8} {_decibels(outcome.snr_db)} "
        f"{outcome.latency_ms:11.0f} | {totals['exact'] / totals['finished']:13.0%} "
        f"{_decibels(totals['mean_snr_db'])} {totals['median_latency_ms']:10.0f}"
    )


def _decibels(value: float | None) -> str:
    return f"{'-':>7}" if value is None else f"{value:7.1f}"
