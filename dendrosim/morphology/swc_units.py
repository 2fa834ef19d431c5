"""What an SWC file's comments say about its unit. Only a plain statement counts, not prose."""

import re
from collections.abc import Iterable

from dendrosim.support.errors import warn

_LONGEST_STATEMENT = 200
_UNITS = {
    r"nm|nanomet(?:er|re)s?": 1e-3,
    r"[uµμ]m|microns?|micromet(?:er|re)s?": 1.0,
    r"mm|millimet(?:er|re)s?": 1e3,
    r"met(?:er|re)s?": 1e6,
}
_ANY_UNIT = "|".join(_UNITS)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SUBJECT = (
    r"(?:(?:spatial|length|distance|coordinates?|xyz)[ _])?units?"
    r"|(?:all )?(?:coordinates|positions|values|distances|dimensions)(?: and radi(?:i|us))?"
)
_STATEMENT = re.compile(
    rf"(?:^|[,;|] ?)(?:{_SUBJECT})(?: ?[:=] ?| (?:are |is )?(?:given )?in | are | is | (?!\d))"
    rf"[\"'(\[]?(?P<factors>(?:{_NUMBER}[ x×,\]]{{1,3}}){{0,2}}{_NUMBER}\]? ?)?"
    rf"(?P<unit>{_ANY_UNIT}|pixels?|voxels?)"
    r"(?:(?: |/| per )(?:voxel|pixel)s?)?[\"')\]]?(?:\.?$| ?[,;|(])"
)
_JSON_ENTRY = re.compile(r"""["']units?["'] ?: ?["']([^"']{1,60})["']""")
_HISTORY = re.compile(r"\b(?:original|convert|rescal|scaled|was\b|were\b)")
_SCALE = re.compile(r"scal(?:e|ing)(?:[ _]factors?)?\b")
_VOXEL_SIZE = re.compile(r"(?:(?:voxel|pixel)[ _]?(?:size|spacing|dimensions?)|resolution)\b")


def declared_scale(source: str, comments: Iterable[str]) -> float:
    """µm per unit of the file. Any scale but 1 is announced, and so is a header left unused."""
    declared: dict[float, str] = {}
    unused: list[str] = []
    voxel_sizes: list[str] = []
    for comment in comments:
        shown = " ".join(comment.strip("#").split())
        if entry := _JSON_ENTRY.search(shown):
            shown = f"units: {entry[1]}"
        if len(text := shown.lower()) > _LONGEST_STATEMENT:
            continue
        if (statement := _STATEMENT.search(text)) and not _HISTORY.search(text):
            if scale := _scale_of(statement):
                declared.setdefault(scale, shown)
            else:
                unused.append(shown)
        elif any(float(number) != 1 for number in re.findall(_NUMBER, text)):
            if _SCALE.match(text):
                unused.append(shown)
            elif _VOXEL_SIZE.match(text):
                voxel_sizes.append(shown)
    if len(declared) != 1:
        unused += [*declared.values(), *voxel_sizes]
    scale = next(iter(declared)) if len(declared) == 1 else 1.0
    if scale != 1:
        warn(
            f"{source} was read with scale={scale:g} µm per unit, because its header says "
            f"{declared[scale]!r}. Give scale to confirm or to overrule that."
        )
    if unused:
        warn(
            f"{source}: its header says {' and '.join(map(repr, unused[:3]))}, which was not "
            f"applied. Give scale, in µm per unit: scale={scale:g} keeps the cell as it was read."
        )
    return scale


def _scale_of(statement: re.Match[str]) -> float | None:
    """None for voxels of no stated size, or of a size that differs between the axes."""
    factors = {float(number) for number in re.findall(_NUMBER, statement["factors"] or "1")}
    for pattern, micrometres in _UNITS.items():
        if re.fullmatch(pattern, statement["unit"]) and len(factors) == 1:
            scale = factors.pop() * micrometres
            return scale if 1e-9 < scale < 1e9 else None
    return None
