"""Bits as people write them, turned into the one form that the solver takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onebit.arrays import Signs, as_array, as_vector
from onebit.errors import InputError

Bits = ArrayLike | Sequence[float | None]

_FORMS = "Bits are +1 and -1, 1 and 0, or true and false, with null or NaN for a lost bit."


def to_signs(bits: Bits) -> Signs:
    """One vector of ±1, 0/1 or booleans, with None or NaN for lost, as +1, −1 and 0 for lost."""
    if type(bits) is list and (signs := _from_plain_list(bits)) is not None:
        return signs
    values = _as_numbers(bits)
    if np.count_nonzero(np.abs(values) == 1) == len(values) > 0:
        return values.astype(np.int8)
    high, low, zero, lost = values == 1, values == -1, values == 0, values != values
    valid = high | low | zero | lost
    if not valid.all():
        position = int(valid.argmin())
        raise _not_a_bit(position, values[position].item())
    if low.any() and zero.any():
        raise InputError(
            f"The bits hold both 0 (at position {zero.argmax()}) and -1 (at position "
            f"{low.argmax()}), which is ambiguous. {_FORMS}",
            field="bits",
        )
    if lost.all():
        raise InputError(
            "No bits are left to recover from: the vector is empty or every bit is lost. "
            "Send at least one.",
            field="bits",
        )
    return np.asarray(high.astype(np.int8) - (low | zero))


def check_count(got: int, rows: int, layout: str | None = None) -> None:
    """Refuse a vector that does not have one bit for each row of its matrix."""
    if got != rows:
        raise InputError(
            f"Got {got} bits, but the matrix has {rows} rows{f': {layout}' if layout else ''}. "
            "Send one bit for each row, and mark the lost ones as missing.",
            code="wrong_bit_count",
            field="bits",
        )


_PLUS_MINUS: dict[object, int] = {1: 0x01, -1: 0xFF, None: 0}
_ONE_ZERO: dict[object, int] = {1: 0x01, 0: 0xFF, None: 0}


def _from_plain_list(bits: list[Any]) -> Signs | None:
    """The common case of a request, without NumPy's cost per call. None for anything else."""
    for codes in (_PLUS_MINUS, _ONE_ZERO):
        try:
            signs = bytearray(map(codes.__getitem__, bits))
        except (KeyError, TypeError):
            continue
        if any(signs):
            return np.frombuffer(signs, np.int8)
    return None


def _as_numbers(bits: Bits) -> NDArray[Any]:
    try:
        values = as_vector(as_array(bits))
    except ValueError:
        raise InputError(f"The bits must be one flat vector. {_FORMS}", field="bits") from None
    if values.ndim != 1:
        got = f"an array of shape {values.shape}" if values.ndim else type(bits).__name__
        mend = "For several vectors, use `recover_many`." if values.ndim == 2 else _FORMS
        raise InputError(f"The bits must be one flat vector, not {got}. {mend}", field="bits")
    if values.dtype.kind not in "biuf":
        # NumPy turns every item into text if one is text, so look at the originals.
        items = (values if values.dtype.kind == "O" else np.asarray(bits, object)).ravel().tolist()
        for position, item in enumerate(items):
            is_number = isinstance(item, int | float | np.integer | np.floating | np.bool_)
            if not (item is None or (is_number and (item != item or item in (-1, 0, 1)))):
                raise _not_a_bit(position, item)
        values = np.array(items, dtype=np.float64)
    if isinstance(bits, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(bits).ravel(), np.nan, values)
    return values


def _not_a_bit(position: int, value: object) -> InputError:
    return InputError(f"The bit at position {position} is {value!r:.40}. {_FORMS}", field="bits")
