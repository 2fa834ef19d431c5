"""What `dendrosim show` prints and draws."""

import io
import itertools
from pathlib import Path

from dendrosim.cells.cell import Cell
from dendrosim.figures import plot_cell
from dendrosim.figures.style import plain_text
from dendrosim.morphology.branches import depths
from dendrosim.report.view import new_figure
from dendrosim.support import checks
from dendrosim.support.errors import counted
from dendrosim.support.files import write_atomically

_MOST_LINES = 300


def show_morphology(morphology: str, scale: float | None, axon: bool, out: Path | None) -> None:
    """Without `out`, the picture takes a name that no other file has."""
    kind = checks.choice(
        "picture format", out.suffix[1:].lower() if out else "png", ("png", "pdf", "svg")
    )
    cell, name = Cell(morphology, scale=scale, axon=axon), Path(morphology).stem
    branches, n_tips = cell._branches(), len(cell.select("distal"))
    length = sum(branch.length for branch in branches[1:])
    print(
        f"{name}: {counted(len(branches), 'section')}, {counted(n_tips, 'tip')}, "
        f"depth {depths([branch.parent for branch in branches]).max()}, "
        f"{length:,.1f} µm of {'neurite' if axon else 'dendrite'}\n"
    )
    lines = cell.topology().splitlines()
    print(*lines[:_MOST_LINES], sep="\n")
    if len(lines) > _MOST_LINES:
        print(f"... and {len(lines) - _MOST_LINES:,} more. Cell.topology() gives them all.")
    figure, buffer = new_figure(7, 6), io.BytesIO()
    plot_cell(cell, ax=figure.subplots()).set_title(plain_text(name))
    figure.savefig(buffer, format=kind, dpi=150, bbox_inches="tight")
    if out is None:
        names = (Path(f"{name}{f'-{n}' if n > 1 else ''}.png") for n in itertools.count(1))
        out = next(
            p
            for p in names
            if not p.exists() or (p.is_file() and p.read_bytes() == buffer.getvalue())
        )
    write_atomically(out, buffer.getvalue())
    print(f"\nPicture: {out}")
