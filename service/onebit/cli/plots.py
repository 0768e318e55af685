"""The picture of `onebit recover --plot`. Call `require_matplotlib` before importing this."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.ticker import MaxNLocator

from onebit.arrays import Signs
from onebit.cli.output import printable
from onebit.solver.geometry import AntennaArray, SensorField
from onebit.solver.result import Recovery, Source
from onebit.solver.traits import Traits

_BLUE, _ORANGE = "#0072B2", "#D55E00"
_SENSORS = [(-1, "silent", "0.75", "o"), (1, "fired", _BLUE, "o"), (0, "lost", "0.4", "x")]
_MOST_LABELS = 12
_SPARSE_SHARE = 0.05
_BAND = "± 2 deviations"


def draw(traits: Traits, bits: Signs, results: Sequence[Recovery]) -> Figure:
    """Directions on a polar plot, places on a map, one signal as a curve, several as a heat map."""
    geometry, first = traits.geometry, results[0]
    figure = Figure(figsize=(7, 5.6) if geometry else (8, 3.6), layout="constrained")
    axes = figure.add_subplot(projection="polar" if isinstance(geometry, AntennaArray) else None)
    if isinstance(geometry, AntennaArray):
        _draw_directions(axes, geometry, results)
    elif geometry is not None:
        _draw_map(axes, geometry, bits, results)
    elif len(results) > 1:
        _draw_heat_map(axes, results, is_learned=traits.has_examples)
    else:
        _draw_signal(axes, first, is_smooth=traits.basis is not None or traits.has_examples)
    noun = "signal" if geometry is None else "sources"
    title = f"Recovered {noun}: {first.consistency:.1%} of the bits reproduced"
    if len(results) > 1:
        title = f"{len(results)} recovered signals" if geometry is None else "Recovered sources"
    if doubtful := sum(bool(result.warnings) for result in results):
        title += ", with a warning" if len(results) == 1 else f", {doubtful} with a warning"
    axes.set_title(title)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _unit(result: Recovery) -> str:
    return "value (unit norm)" if result.scale == "unit" else "value"


def _draw_signal(axes: Axes, result: Recovery, *, is_smooth: bool) -> None:
    signal, deviations = result.signal, result.deviations
    if is_smooth:
        axes.plot(signal, color=_BLUE)
        if deviations is not None:
            low, high = signal - 2 * deviations, signal + 2 * deviations
            axes.fill_between(range(len(signal)), low, high, alpha=0.2, lw=0, label=_BAND)
    else:
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.vlines(result.support, 0, result.values, color=_BLUE)
        axes.plot(result.support, result.values, "o", color=_BLUE)
        if deviations is not None and len(result.support):
            reach = 2 * deviations[result.support]
            low, high = result.values - reach, result.values + reach
            axes.vlines(result.support, low, high, lw=11, alpha=0.25, label=_BAND)
        axes.set_xlim(-1, len(signal))
        axes.margins(y=0.12)
        for place in abs(result.values).argsort()[::-1][:_MOST_LABELS] if result.names else ():
            name = printable((result.names or ())[place])[:30]
            _label(axes, name, result.support[place], result.values[place])
    axes.set(xlabel="index", ylabel=_unit(result))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_heat_map(axes: Axes, results: Sequence[Recovery], *, is_learned: bool) -> None:
    signals = np.array([result.signal for result in results])
    reach = np.abs(signals).max() or 1.0
    colors: dict[str, Any] = {} if is_learned else {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    drawn: ScalarMappable
    if np.count_nonzero(signals) < _SPARSE_SHARE * signals.size:
        # A cell of a long signal would be thinner than a pixel.
        vectors, indices = signals.nonzero()
        values, size = signals[vectors, indices], max(min(36, 2000 / len(signals)), 4)
        drawn = axes.scatter(indices, vectors, size, values, edgecolors="0.5", lw=0.3, **colors)
        axes.set(xlim=(-1, signals.shape[1]), ylim=(len(signals) - 0.5, -0.5))
    else:
        drawn = axes.imshow(signals, aspect="auto", **colors)
    axes.figure.colorbar(drawn, label=_unit(results[0]))
    axes.set(xlabel="index", ylabel="vector")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def _draw_directions(axes: Any, array: AntennaArray, results: Sequence[Recovery]) -> None:
    """Zero is up and x to the right, as on a plan of the antennas. The radius is the strength."""
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 1.2), yticks=[0.5, 1])
    axes.set_thetalim(np.radians([-array.span, array.span]))
    if array.span == 180:
        axes.set_thetagrids(range(-150, 181, 30))
    axes.grid(color="0.88")
    if len(results) > 1:
        _scatter_by_vector(axes, results, lambda s: (np.radians(s.position[0]), s.strength))
        return
    for place, source in enumerate(results[0].sources or ()):
        angle, width = np.radians([source.position[0], 4 * source.deviation[0]])
        band = None if place else _BAND
        axes.bar(angle, source.strength, min(width, np.pi), color=_ORANGE, alpha=0.3, label=band)
        axes.plot([angle] * 2, [0, source.strength], color=_ORANGE, marker="o", markevery=[1])
        _label(axes, f"{source.position[0]:.1f}°", angle, source.strength)


def _draw_map(axes: Axes, field: SensorField, bits: Signs, results: Sequence[Recovery]) -> None:
    x0, y0, x1, y1 = field.area
    axes.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, color="0.8"))
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    across, up = field.positions.T
    size = min(18, 6000 / len(field.positions))
    if len(results) > 1:
        axes.scatter(across, up, size / 2, color="0.75", label="sensor")
        _scatter_by_vector(axes, results, lambda source: source.position)
        return
    for bit, state, color, marker in _SENSORS:
        if (which := bits[0] == bit).any():
            axes.scatter(across[which], up[which], size, color, marker=marker, label=state)
    for place, source in enumerate(results[0].sources or ()):
        (x, y), (width, height) = source.position, 4 * np.array(source.deviation)
        axes.add_artist(Ellipse((x, y), width, height, color=_ORANGE, alpha=0.3, lw=0))
        label = None if place else f"source {_BAND}"
        axes.plot(x, y, "*", color=_ORANGE, markersize=11, label=label)
        _label(axes, f"{source.strength:.3g}", x, y)


def _scatter_by_vector(
    axes: Axes, results: Sequence[Recovery], place: Callable[[Source], Sequence[float]]
) -> None:
    points = [(*place(s), n) for n, result in enumerate(results) for s in result.sources or ()]
    first, second, vectors = np.reshape(points, (-1, 3)).T
    dots = axes.scatter(first, second, 30, vectors, vmin=0, vmax=len(results) - 1, zorder=3)
    axes.figure.colorbar(dots, label="vector", shrink=0.6, ticks=MaxNLocator(integer=True))


def _label(axes: Axes, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (7, 5), textcoords="offset points", parse_math=False)
