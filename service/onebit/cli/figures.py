"""Saving figures, and the experiment's. Call `require_matplotlib` before importing this."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from onebit.errors import InputError

if TYPE_CHECKING:
    from onebit.experiment import Rates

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
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script.
            figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
