"""JSON: nested lists, named variables, the tables of pandas, or one list on each line."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from onebit.arrays import Floats
from onebit.errors import InputError, LimitError
from onebit.formats.cells import bad_cell, to_number
from onebit.formats.wanted import Shape, Wanted, check_variable_count, quote

_MAX_DEPTH = 16
# Lists, objects and values outside plain lists of numbers, each of which is a Python object.
_MAX_PARTS = 1 << 22
_PIECE_CHARACTERS = 1 << 18
_SPACE = re.compile(r"\s*")


def read_json(blocks: Iterable[str], wanted: Wanted) -> Floats:
    texts, commas = [], 0
    for block in blocks:
        texts.append(block)
        commas += block.count(",")
        # Twice the limit leaves room for the file's other variables.
        if commas > 2 * wanted.max_entries + 1000:
            raise wanted.too_large(f"more than {wanted.max_entries} entries")
    parser = _Parser("".join(texts))
    del texts
    try:
        document = parser.documents()
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}.",
            code="bad_json",
        ) from error
    document = _without_labels(document)
    if isinstance(document, dict):
        variables = dict(_variables(document, ""))
        check_variable_count(len(variables))
        document = variables[wanted.choose({k: _shape(v) for k, v in variables.items()})]
    return _to_array(document, wanted)


class _Parser:
    """Parses the outline in Python, and plain lists of numbers in pieces with orjson.

    Parsing a large file in one call would stall every other thread for seconds, and would make a
    Python object of every number.
    """

    def __init__(self, text: str) -> None:
        self._text, self._at, self._parts = text, 0, 0
        self._scalars = json.JSONDecoder(parse_int=float)

    def documents(self) -> Any:
        documents = [self._value(0)]
        while self._peek():
            documents.append(self._value(0))
        return documents if len(documents) > 1 else documents[0]

    def _peek(self) -> str:
        if space := _SPACE.match(self._text, self._at):
            self._at = space.end()
        return self._text[self._at : self._at + 1]

    def _take(self, choices: str) -> str:
        if not (found := self._peek()) or found not in choices:
            expected = " or ".join(map(repr, choices))
            raise json.JSONDecodeError(f"Expecting {expected}", self._text, self._at)
        self._at += 1
        return found

    def _value(self, depth: int) -> Any:
        self._parts += 1
        if depth > _MAX_DEPTH or self._parts > _MAX_PARTS:
            raise LimitError(
                f"The JSON is nested over {_MAX_DEPTH} deep, or has over {_MAX_PARTS} parts other "
                "than the numbers in plain lists. Save it as a list of rows, or as .npy."
            )
        opening = self._peek()
        if opening not in ("[", "{"):
            value, self._at = self._scalars.raw_decode(self._text, self._at)
            return value
        self._at += 1
        return self._list(depth + 1) if opening == "[" else self._object(depth + 1)

    def _list(self, depth: int) -> Any:
        if self._peek() == "]":
            self._at += 1
            return []
        if self._peek() not in '[{"' and (numbers := self._plain_numbers()) is not None:
            return numbers
        items = [self._value(depth)]
        while self._take(",]") == ",":
            items.append(self._value(depth))
        return items

    def _plain_numbers(self) -> Floats | None:
        pieces, at = [], self._at
        while True:
            stop = self._text.find("]", at, at + _PIECE_CHARACTERS)
            if not (last := stop >= 0):
                stop = self._text.rfind(",", at, at + _PIECE_CHARACTERS)
            piece = self._text[at:stop] if stop > at else ""
            if not piece.strip() or any(mark in piece for mark in '"[{'):
                return None
            try:
                pieces.append(np.array(orjson.loads(f"[{piece}]"), np.float64))
            except orjson.JSONDecodeError:
                return None
            at = stop + 1
            if last:
                self._at = at
                return np.concatenate(pieces)

    def _object(self, depth: int) -> dict[str, Any]:
        members: dict[str, Any] = {}
        if self._peek() == "}":
            self._at += 1
            return members
        while True:
            start = self._at
            if not isinstance(key := self._value(depth), str):
                raise json.JSONDecodeError("Expecting a name in double quotes", self._text, start)
            if key in members:
                raise json.JSONDecodeError(f"{quote(key)} is given twice", self._text, start)
            self._take(":")
            members[key] = self._value(depth)
            if self._take(",}") == "}":
                return members


def _is_list(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and not any(
        _is_list(item) or isinstance(item, dict) for item in value.values()
    )


def _without_labels(document: Any) -> Any:
    """The rows of what pandas' `to_json` writes, or any other document unchanged."""
    if isinstance(document, list) and document and all(map(_is_record, document)):
        return _in_key_order(document)
    if not isinstance(document, dict) or not document:
        return document
    if {"index", "data"} <= document.keys() or {"columns", "data"} <= document.keys():
        return document["data"]
    if _is_record(document) and all(key.isdecimal() for key in document):
        return _in_key_order([document])[0]
    if all(_is_record(item) and item for item in document.values()):
        raise InputError(
            "This is an object of objects, which pandas writes both by columns and by rows. "
            "Save it with `to_json(orient='values')`.",
            code="ambiguous_table",
        )
    return document


def _in_key_order(records: list[dict[str, Any]]) -> list[list[Any]]:
    keys = list(records[0])
    if all(key.isdecimal() for key in keys):  # A writer that sorts keys puts "10" before "2".
        keys.sort(key=lambda key: (len(key), key))
    for number, record in enumerate(records, 1):
        if record.keys() != records[0].keys():
            raise InputError(f"Row {number} has other names than row 1.", code="ragged_rows")
    return [[record[key] for key in keys] for record in records]


def _variables(document: dict[str, Any], prefix: str) -> Iterable[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{key}/")
        else:
            yield prefix + key, value


def _shape(value: Any) -> Shape | None:
    """The shape that the first items suggest, or None if they are not numbers."""
    shape: Shape = ()
    while _is_list(value):
        shape += (len(value),)
        value = value[0] if len(value) else 0.0
    return shape if shape and _number(value) is not None else None


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        return to_number(value, ".")
    if value is None:
        return math.nan
    return float(value) if isinstance(value, float | bool) else None


def _to_array(document: Any, wanted: Wanted) -> Floats:
    if not _is_list(document):
        raise InputError("The JSON holds no list of numbers.", code="not_numeric")
    wanted.check_size(_shape(document) or (len(document),))
    nested = _is_list(document[0])
    rows = document if nested else [document]
    for number, row in enumerate(rows, 1):
        if not _is_list(row) or len(row) != len(rows[0]):
            found = f"has {len(row)} entries" if _is_list(row) else "is not a list"
            raise InputError(
                f"Row {number} {found}, but row 1 has {len(rows[0])} entries. "
                "Give every row the same length.",
                code="ragged_rows",
            )
    wanted.check_size((len(rows), len(rows[0])))
    array = np.empty((len(rows), len(rows[0])))
    for i, row in enumerate(rows):
        if isinstance(row, np.ndarray):
            array[i] = row
            continue
        for j, item in enumerate(row):
            if (value := _number(item)) is None:
                cell = item if isinstance(item, str) else "[…]" if _is_list(item) else "{…}"
                raise bad_cell(
                    cell, f"Row {i + 1}, column {j + 1}", ".", bits=wanted.role == "bits"
                )
            array[i, j] = value
    return array if nested else array[0]
