"""The ids of inputs, such as a connectome's 18-digit numbers, which no float can hold."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

import numpy as np
from scipy import special

from dendrosim.stimuli.table import MISSING
from dendrosim.support.errors import DendrosimError, abridge, warn

_SPREADSHEET_DIGITS = 15
_AS_TEXT = re.compile(r"""='?"(.*)"|'(.*)""")
"""How people keep a spreadsheet from taking an id for a number."""
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(\1\d{3})+")
_WITH_A_POINT = re.compile(r"[1-9]\d*[.,]0+|[1-9](?:[.,]\d+)?[eE]\+\d{1,2}")
_REMEDY = (
    "Export the table again with the ids as text. In pandas, read them with dtype=str or 'Int64'."
)


def as_ids(written: Sequence[str], row_name: Callable[[int], str]) -> np.ndarray:
    """Whole numbers if all are, and else text. One that has lost digits is refused."""
    first_rows = {text: row for row, text in reversed(list(enumerate(written)))}
    plain = {text: _plain(text, row_name, row) for text, row in reversed(first_rows.items())}
    _point_out_zeros({plain[text]: row for text, row in first_rows.items()}, row_name)
    ids = [plain[text] for text in written]
    if all(re.fullmatch(r"0|[1-9][0-9]{0,18}", x) and int(x) < 2**63 for x in plain.values()):
        return np.array(list(map(int, ids)), np.int64)
    return np.array(ids)


def _plain(text: str, row_name: Callable[[int], str], row: int) -> str:
    if quoted := _AS_TEXT.fullmatch(text):
        text = quoted[1] or quoted[2] or ""
    if text.lower() in MISSING:
        raise DendrosimError(f"{row_name(row)}: the input has no id. Give it one, or drop the row.")
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    if not _WITH_A_POINT.fullmatch(text):
        return "0" if text == "0.0" else text
    number = Decimal(text.replace(",", "."))
    if number >= 2**53 or int(number.as_tuple().exponent) > 0:
        raise DendrosimError(
            f"{row_name(row)}: the id {text} was rounded, by a spreadsheet or as a float, so it "
            f"may stand for several inputs. {_REMEDY}"
        )
    return str(int(number)) if number == int(number) else text


def _point_out_zeros(rows: dict[str, int], row_name: Callable[[int], str]) -> None:
    """A spreadsheet keeps 15 digits and shows the others as zeros, which a true id may end in."""
    long = [each for each in rows if each.isdecimal() and len(each) > _SPREADSHEET_DIGITS]
    if not (suspects := [each for each in long if not each[_SPREADSHEET_DIGITS:].strip("0")]):
        return
    expected = sum(10.0 ** (_SPREADSHEET_DIGITS - len(each)) for each in long)
    chance, first = special.pdtrc(len(suspects) - 1, expected), min(suspects, key=rows.__getitem__)
    problem = (
        f"{row_name(rows[first])}: the id {first} has only zeros after its 15th digit, as have "
        f"{len(suspects):,} of the {len(long):,} long ids. A spreadsheet has"
    )
    if chance < 1e-4 and len(suspects) > len(long) / 2:
        raise DendrosimError(f"{problem} rounded them. {_REMEDY}")
    if chance < 0.05:
        warn(f"{problem} probably rounded it. {_REMEDY}")


def positions_among(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Of each id, or −1. A number and its text are one id."""
    position = {each: at for at, each in enumerate(known.astype(str).tolist())}
    return np.array([position.get(each, -1) for each in ids.astype(str).tolist()], np.int64)


def positions_of_keys(known: np.ndarray, keys: Iterable[object], what: str) -> np.ndarray:
    """As `positions_among`, for the keys of a Series or the columns of a table."""
    ids = as_ids([str(key).strip() for key in keys], lambda at: f"Entry {at} of the {what}")
    if ((found := positions_among(known, ids)) < 0).all():
        raise DendrosimError(
            f"The {what} are for {abridge(ids, 3)}, and the synapses come from other inputs, "
            f"such as {abridge(known, 3)}."
        )
    return found
