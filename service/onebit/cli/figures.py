"""The commands' figures. Call `require_matplotlib` before importing this."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from onebit.errors import InputError

if TYPE_CHECKING:
    from onebit.experiment import Rates
    from onebit.solver.result import Recovery

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_CURVES = {
    "logsum": ("log-sum", "#0072B2", "o"),
    "l1": ("ℓ1", "#D55E00", "s"),
    "lp": ("one-bit LP", "#009E73", "^"),
}


def check_destination(path: Path) -> None:
    """Fail before any long work if a figure cannot be saved under this name."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"The figure's name must end in {', '.join(_SUFFIXES)}: {path}")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the figure. Create it first.")


def draw_recoveries(results: "Sequence[Recovery]", path: Path, *, smooth: bool) -> None:
    """One signal as stems, or as a line if it is `smooth`; several as a heat map."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="index")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    first = results[0]
    unit = "value (unit norm)" if first.scale == "unit" else "value"
    if len(results) > 1:
        signals = np.array([result.signal for result in results])
        reach = np.abs(signals).max() or 1.0
        image = axes.imshow(signals, "RdBu_r", aspect="auto", vmin=-reach, vmax=reach)
        figure.colorbar(image, label=unit)
        axes.set(ylabel="vector", title=f"{len(results)} recovered signals")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        if smooth:
            axes.plot(first.signal)
        else:
            axes.axhline(0, color="0.6", linewidth=0.8)
            axes.vlines(first.support, 0, first.values)
            axes.plot(first.support, first.values, "o")
            axes.set_xlim(-1, len(first.signal))
        title = f"Recovered signal: {first.consistency:.1%} of the bits reproduced"
        axes.set(ylabel=unit, title=title)
    _save(figure, path)


def draw_experiment(table: "Sequence[Rates]", title: str, path: Path) -> None:
    """The paper's figure: false alarms and misses against K, with 95% intervals."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(title, fontsize="medium")
    left, right = figure.subplots(1, 2)
    for method, (label, color, marker) in _CURVES.items():
        rows = [row for row in table if row.method == method]
        for axes, points in (
            (left, [(row.k, row.false_alarm_rate, row.false_alarm_error) for row in rows]),
            (right, [(row.k, row.miss_rate, row.miss_error) for row in rows]),
        ):
            k, rate, error = np.transpose(points)
            axes.errorbar(k, rate, 1.96 * error, label=label, color=color, marker=marker, ms=5)
            axes.set_xticks(k)
    for axes, name in ((left, "(a) False-alarm rate"), (right, "(b) Miss rate")):
        axes.set(title=name, xlabel="sparsity K")
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    left.legend(frameon=False)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
