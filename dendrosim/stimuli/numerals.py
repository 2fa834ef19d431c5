"""Numbers written with a decimal point or a decimal comma, and perhaps with grouped thousands."""

import re
from collections.abc import Callable
from pathlib import Path

from dendrosim.support.errors import warn

_NUMERAL = re.compile(
    r"[-+\u2212]?(\d{1,3}([., \xa0\u202f']\d{3})+|\d*)[.,]?\d*(?<=[\d.])([eE][-+]?\d+)?"
)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \xa0\u202f'](?=\d{3}(?!\d))")


def is_numeral(text: str) -> bool:
    return bool(_NUMERAL.fullmatch(text))


def _grouped(mark: str) -> re.Pattern[str]:
    """Lines whose whole part has `mark` between its thousands."""
    return re.compile(rf"(?m)^[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?![\d{mark}eE])")


def _is_decimal(mark: str, values: str) -> bool:
    """Whether `mark` occurs anywhere that it cannot be grouping thousands."""
    first = re.search(rf"(?m)^[-+]?0?[{mark}]\d", values)
    return bool(first) or (mark in values and mark in _grouped(mark).sub("", values))


def numeral_translation(values: str, separator: str, path: Path) -> Callable[[str], str]:
    """From the file's way of writing `values`, one per line, to Python's.

    The choice holds for the whole file, so a value that does not fit it fails to parse.
    """
    decimal = "."
    if "," in values and not _is_decimal(".", values):
        proven = _is_decimal(",", values)
        decimal = "," if proven or separator != "," else "."
        if not proven and separator != ";":
            meaning = "1.234" if decimal == "," else "1234"
            warn(
                f"{path}: a value written like 1,234 is ambiguous here, and was read as {meaning}."
            )
    grouping = "." if decimal == "," else ","
    grouped = _grouped(grouping)

    def translate(text: str) -> str:
        if not text.isascii() or " " in text or "'" in text:
            text = _SPACED_THOUSANDS.sub("", text.replace("\u2212", "-"))
        if grouping in text:
            text = grouped.sub(lambda match: match[0].replace(grouping, ""), text)
        return text.replace(decimal, ".")

    return translate
