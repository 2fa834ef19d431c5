"""Reading Neurolucida ASC, through MorphIO."""

import re
from pathlib import Path

import numpy as np

from dendrosim.morphology.branches import Branch
from dendrosim.morphology.tracing import SOMA, Tracing, to_branches
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, missing_extra
from dendrosim.support.files import read_text


def read_asc(path: Path, scale: float | None, axon: bool) -> list[Branch]:
    try:
        import morphio
    except ImportError:
        raise missing_extra("Reading Neurolucida files", "morphio", "asc") from None
    if not (text := read_text(path)).strip():
        raise DendrosimError(f"{path} is empty.")
    try:
        neuron = morphio.Morphology(text, "asc", warning_handler=morphio.WarningHandlerCollector())
    except morphio.MorphioError as error:
        reason = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split())
        reason = re.sub(r"\$STRING\$:(\d+):error", r"line \1:", reason)
        raise DendrosimError(f"{path} is not a readable Neurolucida file: {reason}") from None
    limits.require_within(len(neuron.points), limits.POINTS, f"{path}: points")

    points = [np.column_stack([neuron.soma.points, neuron.soma.diameters]).reshape(-1, 4)]
    kind = [SOMA] * len(points[0])
    parent = list(range(-1, len(kind) - 1))
    soma_row = 0 if kind else -1
    last_row: dict[int, int] = {}
    for section in neuron.iter():
        own = np.column_stack([section.points, section.diameters])
        if not section.is_root and len(own) > 1:
            own = own[1:]  # MorphIO repeats the parent's last point.
        above = soma_row if section.is_root else last_row[section.parent.id]
        parent += [above, *range(len(kind), len(kind) + len(own) - 1)]
        kind += [int(section.type)] * len(own)
        last_row[section.id] = len(kind) - 1
        points.append(own)
    if not kind:
        raise DendrosimError(f"{path} holds neither a soma nor a dendrite.")
    scaled = np.concatenate(points).astype(float) * (scale or 1.0)
    tracing = Tracing(str(path), np.array(kind), scaled, np.array(parent))
    return to_branches(tracing, axon=axon, unit_known=scale is not None)
