"""Bits as people write them, turned into the one form that the solver takes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onebit.arrays import Signs, as_array, as_vector
from onebit.errors import InputError

Bits = ArrayLike | Sequence[float | None]

_FORMS = "Bits are +1 and -1, 1 and 0, or true and false, with null or NaN for a lost bit."


def to_signs(bits: Bits) -> Signs:
    """One vector of ±1, 0/1 or booleans, with None or NaN for lost, as +1, −1 and 0 for lost."""
    if type(bits) is list:
        with suppress(InputError):  # The common case, without NumPy's cost per call.
            return signs_of_json([bits])
    values = _as_numbers(bits)
    if np.count_nonzero(np.abs(values) == 1) == len(values) > 0:
        return values.astype(np.int8)
    high, low, zero, lost = values == 1, values == -1, values == 0, values != values
    valid = high | low | zero | lost
    if not valid.all():
        position = int(valid.argmin())
        raise _not_a_bit(position, values[position].item())
    if low.any() and zero.any():
        raise _ambiguous(int(zero.argmax()), int(low.argmax()))
    if lost.all():
        raise _none_left()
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


_LOST, _HIGH, _ZERO, _LOW = 0, 1, 2, 0xFF
_CODES: dict[object, int] = {None: _LOST, 1: _HIGH, 0: _ZERO, -1: _LOW}
_ZERO_AS_LOW = bytes.maketrans(bytes([_ZERO]), bytes([_LOW]))


def signs_of_json(pieces: Iterable[list[Any]]) -> Signs:
    """One vector, given as runs of JSON values. There, NaN is more likely a fault than a loss."""
    codes = bytearray()
    for piece in pieces:
        try:
            codes.extend(map(_CODES.__getitem__, piece))
        except (KeyError, TypeError):
            for position, item in enumerate(piece, len(codes)):
                if isinstance(item, float) and item != item:
                    message = f"The bit at position {position} is NaN. Write null for a lost bit."
                    raise InputError(message, field="bits") from None
                if isinstance(item, list):
                    raise _not_flat() from None
                if not isinstance(item, int | float | None) or item not in _CODES:
                    raise _not_a_bit(position, item) from None
    if _ZERO in codes:
        if _LOW in codes:
            raise _ambiguous(codes.index(_ZERO), codes.index(_LOW))
        codes = codes.translate(_ZERO_AS_LOW)
    if _HIGH not in codes and _LOW not in codes:
        raise _none_left()
    return np.frombuffer(codes, np.int8)


def _as_numbers(bits: Bits) -> NDArray[Any]:
    try:
        values = as_vector(as_array(bits))
    except ValueError:
        raise _not_flat() from None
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


def _not_flat() -> InputError:
    return InputError(f"The bits must be one flat vector. {_FORMS}", field="bits")


def _ambiguous(zero: int, low: int) -> InputError:
    return InputError(
        f"The bits hold both 0 (at position {zero}) and -1 (at position {low}), which is "
        f"ambiguous. {_FORMS}",
        field="bits",
    )


def _none_left() -> InputError:
    return InputError(
        "No bits are left to recover from: the vector is empty or every bit is lost. "
        "Send at least one.",
        field="bits",
    )
