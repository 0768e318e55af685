"""The picture of recovered recordings."""

from pathlib import Path

import numpy as np

from benchmarks.scenarios import ROOM_CELSIUS, Recording, draw
from onebit import recover
from onebit.cli.output import require_matplotlib

# For each recording: its title, its unit, and what was taken off it.
_PANELS = {"temperature": ("Temperature", "°C", ROOM_CELSIUS), "ecg": ("ECG", "mV", 0.0)}


def draw_recordings(recordings: dict[str, Recording], trials: int, seed: int, file: Path) -> None:
    """Shows each recording's trial of median accuracy, so that the picture is typical."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    for row, (name, recording) in enumerate(recordings.items(), 1):
        title, unit, offset = _PANELS[name]
        solved = [
            (problem, recover(problem.prepare(), problem.bits, method="bayes").signal)
            for problem in draw(recording, trials, seed)
        ]
        solved.sort(key=lambda pair: pair[0].snr_db(pair[1]))
        problem, signal = solved[len(solved) // 2]
        samples = np.arange(len(signal))
        axes = figure.add_subplot(len(recordings), 1, row)
        axes.plot(samples, problem.signal + offset, color="0.6", linewidth=2.5, label="truth")
        axes.plot(samples, signal + offset, color="#0b5cad", linewidth=1.2, label="bayes")
        axes.set_title(
            f"{title}: {len(signal)} samples from {recording.m // 8} bytes, "
            f"{problem.snr_db(signal):.1f} dB",
            loc="left",
        )
        axes.set(xlabel="sample", ylabel=unit)
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    figure.savefig(file, dpi=110)
