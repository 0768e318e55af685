"""The C encoder as a command."""

import numpy as np
import pytest

from onebit.solver import recipes
from tests.encoder.build import Recipe, sparse_samples
from tests.encoder.reference import divisor, sums


def test_the_command_writes_what_the_function_does(command, encode):
    recipe, samples = Recipe(2**64 - 1, 77, 48, 3000), sparse_samples()
    arguments, text = f"77 48 {2**64 - 1} 3000", "\r\n".join(map(str, samples))
    assert command(arguments, text).stdout == encode(recipe, samples)
    assert command(f"{arguments} 13 30", text).stdout == encode(recipe, samples, 13, 30)


@pytest.mark.parametrize(
    ("arguments", "samples", "cause"),
    [
        ("8 2 1", "1 2", "Usage"),
        ("--gaussian 8 2 1 0", "1 2", "Usage"),
        ("--thresholds 8 2 1 0", "1 2", "Usage"),
        ("--thresholds absent.txt 8 2 1 0", "1 2", "absent.txt"),
        ("0 2 1 0", "1 2", "ROWS"),
        (f"8 {2**21 + 1} 1 0", "1 2", "COLUMNS"),
        ("8 2 -1 0", "1 2", "SEED"),
        (f"8 2 {2**64} 0", "1 2", "SEED"),
        ("8 2 1 0.5", "1 2", "DITHER"),
        ("8 2 1 0 8 1", "1 2", "OFFSET"),
        ("8 2 1 0 4 5", "1 2", "COUNT"),
        ("8 2 1 0", "1", "Got 1 samples"),
        ("8 2 1 0", "1 2 3", "Got 3 samples"),
        ("8 2 1 0", "1 2.5", "Sample 1"),
        ("8 2 1 0", f"1 {2**31}", "Sample 1"),
        ("8 2 1 0", "0" * 40, "Sample 0"),
    ],
)
def test_the_command_names_bad_input(command, arguments, samples, cause):
    done = command(arguments, samples)
    assert (done.returncode, done.stdout) == (1, b"")
    assert cause in done.stderr.decode()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 2", "Got 2"), ("1 2 3 4", "Got 4"), ("1 nan 3", "Threshold 1"), ("1,2,3", "Threshold 0")],
)
def test_the_command_names_bad_thresholds(command, tmp_path, text, cause):
    (tmp_path / "levels.txt").write_text(text)
    done = command(f"--thresholds {tmp_path}/levels.txt 3 2 1 0", "1 2")
    assert (done.returncode, done.stdout) == (1, b"")
    assert cause in done.stderr.decode()


@pytest.mark.parametrize(("kind", "flag"), [("rademacher", ""), ("hadamard", "--hadamard")])
def test_real_thresholds_give_the_same_bits_as_a_table(command, tmp_path, kind, flag):
    recipe, samples = recipes.Recipe(kind, 150, 48, 3), sparse_samples() + 1
    analog = sums(recipe, samples) / divisor(recipe)
    # Ties, the nearest numbers on either side of one, and levels that no sum can reach.
    levels = np.nextafter(analog, analog + np.arange(150) % 3 - 1)
    levels[[70, 71]] = -1e308, 1e308
    for rows in (slice(0, 150), slice(61, 139)):
        (tmp_path / "levels.txt").write_text(" ".join(map(repr, levels[rows].tolist())))
        where = f"{rows.start} {rows.stop - rows.start}"
        arguments = f"{flag} --thresholds {tmp_path}/levels.txt 150 48 3 999 {where}"
        done = command(arguments, " ".join(map(str, samples)))
        assert done.stdout == np.packbits((analog > levels)[rows]).tobytes()
