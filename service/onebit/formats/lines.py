"""Text in any common encoding and with any line ending, a block at a time.

Blocks keep memory small, and keep each native call short enough for other threads to run.
"""

import codecs
import io
from collections.abc import Iterator
from typing import IO, NamedTuple

from onebit.errors import LimitError

BLOCK_BYTES = 1 << 18
MAX_LINE_CHARACTERS = 1 << 23

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = frozenset(map(chr, range(32))) - frozenset("\t\n\r\f\x1a")


class Lines(NamedTuple):
    """Consecutive lines, and the number of the first, counted from 1."""

    first: int
    texts: list[str]


def detect_encoding(head: bytes) -> str | None:
    """The encoding of a file that starts with `head`, or None if it is not text."""
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and b"\0" in head:
        # Digits in UTF-16 have a zero in every other byte.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4:
            return None
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(head)
    except UnicodeError:
        # Numbers are the same in every legacy code page, and labels are not used.
        encoding = encoding or "cp1252"
        text = head.decode(encoding, errors="replace")
    return (encoding or "utf-8") if _CONTROLS.isdisjoint(text) else None


def read_text(file: IO[bytes], encoding: str) -> Iterator[str]:
    """The text in blocks, with "\\n" for every line ending."""
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)(errors="replace"), translate=True
    )
    while True:
        data = file.read(BLOCK_BYTES)
        # Joined files have byte-order marks inside them, and DOS ends a file with Ctrl-Z.
        yield decoder.decode(data, final=not data).replace("\ufeff", "").replace("\x1a", "\n")
        if not data:
            return


def read_lines(file: IO[bytes], encoding: str) -> Iterator[Lines]:
    number, partial = 1, ""
    for block in read_text(file, encoding):
        texts = block.split("\n")
        texts[0] = partial + texts[0]
        if len(texts[0]) > MAX_LINE_CHARACTERS:
            raise LimitError(
                f"Line {number} is longer than {MAX_LINE_CHARACTERS} characters. "
                "Save the array as .npy."
            )
        partial = texts.pop()
        if texts:
            yield Lines(number, texts)
            number += len(texts)
    if partial:
        yield Lines(number, [partial])
