"""`onebit recover`: recovery from files, with no server."""

import io
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal

import click

if TYPE_CHECKING:
    from onebit.arrays import Signs
    from onebit.formats.bits_file import BitsFormat, Vectors
    from onebit.formats.packed import BitOrder
    from onebit.solver.matrix import SensingMatrix
    from onebit.solver.options import Options
    from onebit.solver.result import Recovery

_EXAMPLES = """\b
Examples:
  onebit recover examples/matrix.csv examples/bits.csv
  onebit recover matrix.npy frames.bin --bit-order lsb --json
  onebit recover run.mat run.mat --variable A --bits-variable b --plot signal.png
  onebit recover matrix.csv bits.csv --thresholds volts.csv --basis dct --method bayes
"""

# A longer support is cut to its largest values in the table of several vectors.
# The progress bar moves after this many vectors.
_GROUP = 64
_SHOWN_INDICES = 12


def _parse_lam(text: str) -> float | Literal["auto"]:
    try:
        return "auto" if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number nor 'auto'.") from None


@click.command(epilog=_EXAMPLES)
@click.argument("matrix_file", type=click.File("rb"))
@click.argument("bits_file", type=click.File("rb"))
@click.option("--json", "as_json", is_flag=True, help='Print {"results": [...]}, with every field.')
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Draw the signal into a .png, .svg or .pdf file.",
)
@click.option(
    "--method",
    default="logsum",
    show_default=True,
    metavar="NAME",
    help="logsum, bayes, l1, lp or biht.",
)
@click.option(
    "--lam",
    type=_parse_lam,
    default="auto",
    show_default=True,
    metavar="NUMBER",
    help="The penalty's weight in logsum and l1. Larger is sparser.",
)
@click.option("--sparsity", type=int, help="The number of nonzero coefficients, for biht.")
@click.option("--tol", type=float, help="The tolerance at which the iteration ends.")
@click.option("--max-iterations", type=int, help="The most iterations to take.")
@click.option(
    "--thresholds",
    "thresholds_file",
    type=click.File("rb"),
    metavar="FILE",
    help="A comparator threshold for each row. The signal then has real units.",
)
@click.option("--basis", type=click.Choice(["dct", "haar"]), help="Where the signal is sparse.")
@click.option("--variable", metavar="NAME", help="The matrix, in a file of several variables.")
@click.option("--transpose", is_flag=True, help="The file has a column for each measurement.")
@click.option("--bits-variable", metavar="NAME", help="The bits, in a file of several variables.")
@click.option(
    "--bits-format",
    type=click.Choice(["auto", "numbers", "packed", "hex", "base64"]),
    default="auto",
    show_default=True,
    help="A number for each bit, or eight bits to a byte: raw, in hex or in base64.",
)
@click.option(
    "--bit-order",
    type=click.Choice(["msb", "lsb"]),
    help="Which bit of a packed byte comes first.  [default: msb]",
)
@click.option(
    "--vectors",
    type=click.Choice(["rows", "columns"]),
    help="How the vectors lie in a square table of bits.",
)
@click.option(
    "--max-matrix-entries",
    "max_entries",
    type=click.IntRange(min=1),
    default=2**26,
    show_default=True,
    envvar="ONEBIT_MAX_MATRIX_ENTRIES",
    show_envvar=True,
    metavar="INTEGER",
    help="Refuse a file with more entries.",
)
def recover(
    matrix_file: IO[bytes],
    bits_file: IO[bytes],
    as_json: bool,
    plot: Path | None,
    method: str,
    lam: float | Literal["auto"],
    sparsity: int | None,
    tol: float | None,
    max_iterations: int | None,
    thresholds_file: IO[bytes] | None,
    basis: Literal["dct", "haar"] | None,
    variable: str | None,
    transpose: bool,
    bits_variable: str | None,
    bits_format: "BitsFormat",
    bit_order: "BitOrder | None",
    vectors: "Vectors | None",
    max_entries: int,
) -> None:
    """Recover signals from a matrix file and a bits file.

    MATRIX_FILE has a row for each measurement. It is CSV or similar text, .npy, .npz, .mat, HDF5,
    Matrix Market or JSON.

    BITS_FILE holds one vector or several, as rows or columns of ±1, 0/1 or true/false, with NaN
    for a lost bit. It is in any of those formats, or packed bytes. Use - for standard input.
    """
    from onebit.cli.output import require_matplotlib
    from onebit.errors import InputError
    from onebit.formats.bits_file import read_bits
    from onebit.formats.files import read_matrix, read_thresholds

    if plot is not None:
        require_matplotlib()
        from onebit.cli import figures

        figures.check_destination(plot)

    values = read_matrix(*_opened(matrix_file), variable=variable, max_entries=max_entries)
    if transpose:
        values = values.T
    rows, columns = values.shape
    try:
        bits = read_bits(
            *_opened(bits_file),
            (rows, columns),
            bits_format=bits_format,
            bit_order=bit_order,
            variable=bits_variable,
            vectors=vectors,
            max_entries=max_entries,
        )
    except InputError as error:
        if 1 in values.shape:
            error.args = (f"{error} The matrix is {rows}×{columns}: are the files swapped?",)
        raise
    thresholds = None
    if thresholds_file is not None:
        thresholds = read_thresholds(*_opened(thresholds_file), max_entries=max_entries, rows=rows)

    # Only now, so that a mistake in a file is reported without waiting for the solver to load.
    from onebit.solver.matrix import SensingMatrix
    from onebit.solver.options import checked_options

    matrix = SensingMatrix(values, thresholds=thresholds, basis=basis)
    options = checked_options(matrix.traits, method, lam, sparsity, tol, max_iterations)
    del values
    results = _solve_with_progress(matrix, bits, options)

    if as_json:
        _print_json(results)
    elif len(results) == 1:
        _print_one(results[0], basis)
    else:
        _print_many(results)
    if plot is not None:
        figures.draw_recoveries(results, plot, smooth=basis is not None)


def _opened(file: IO[bytes]) -> tuple[IO[bytes], str]:
    """A file that readers can seek in, even if it is a pipe, and its name."""
    name = getattr(file, "name", "<stdin>")
    return file if file.seekable() else io.BytesIO(file.read()), str(name)


def _solve_with_progress(
    matrix: "SensingMatrix", bits: "Signs", options: "Options"
) -> "list[Recovery]":
    from multiprocessing.pool import ThreadPool

    from onebit.cli.output import progress_bar
    from onebit.errors import InfeasibleError
    from onebit.solver.numerics.stop import Stop
    from onebit.solver.numerics.threads import available_cores
    from onebit.solver.recover import solve

    results: list[Recovery] = []
    stop = Stop()
    batches = [bits[start : start + _GROUP] for start in range(0, len(bits), _GROUP)]
    # In a thread, because Ctrl-C cannot interrupt compiled code in this one.
    with progress_bar() as bar, ThreadPool(1) as thread:
        task = bar.add_task("Recovering", total=len(bits) if len(batches) > 1 else None)
        try:
            for batch in batches:
                results += thread.apply(
                    solve, (matrix, batch, options, stop), {"threads": available_cores()}
                )
                bar.advance(task, len(batch))
        except InfeasibleError as error:
            if len(bits) > 1:
                error.args = (f"Vector {len(results) + error.vector}: {error}",)
            raise
        finally:
            stop.set()
    return results


def _print_json(results: "list[Recovery]") -> None:
    import orjson

    document = {"results": [result.to_dict() for result in results]}
    click.echo(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))


def _print_one(result: "Recovery", basis: str | None) -> None:
    from onebit.cli.output import print_table

    headers = [f"{basis} index" if basis else "index", "value"]
    rows = [[str(i), f"{x: .4g}"] for i, x in zip(result.support, result.values, strict=True)]
    if result.probabilities is not None:
        headers.append("probability")
        for row, chance in zip(rows, result.probabilities[result.support], strict=True):
            row.append(f"{chance:.2f}")
    print_table(headers, rows)

    scale = "unit norm" if result.scale == "unit" else "the thresholds' units"
    how = [result.method, f"{result.iterations} iterations"]
    if result.lam is not None:
        how.append(f"lam {result.lam:.3g}")
    if result.flip_rate is not None:
        how.append(f"about {result.flip_rate:.1%} of the bits flipped")
    click.echo(
        f"\n{len(result.support)} of {len(result.signal)} coefficients are nonzero, scaled to "
        f"{scale}.\nThey reproduce {result.consistency:.1%} of the bits ({', '.join(how)})."
    )
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _print_many(results: "list[Recovery]") -> None:
    from onebit.cli.output import print_table

    rows = []
    warned: dict[str, list[int]] = {}
    for vector, result in enumerate(results):
        largest = abs(result.values).argsort()[::-1][:_SHOWN_INDICES]
        support = " ".join(map(str, sorted(result.support[largest])))
        more = " ..." if len(result.support) > _SHOWN_INDICES else ""
        consistency = f"{result.consistency:.1%}"
        rows.append([str(vector), consistency, str(len(result.support)), support + more])
        for warning in result.warnings:
            warned.setdefault(warning, []).append(vector)
    print_table(["vector", "consistency", "nonzero", "support"], rows)
    for warning, vectors in warned.items():
        which = ", ".join(map(str, vectors[:10]))
        more = f" and {len(vectors) - 10} more" if len(vectors) > 10 else ""
        click.echo(f"Warning for vector {which}{more}: {warning}", err=True)
