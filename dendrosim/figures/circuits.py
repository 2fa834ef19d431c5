"""A circuit as a diagram: a box for each population, and an arrow for each valence of a source."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from dendrosim.cells.synapse import VALENCES
from dendrosim.figures.style import GREY, add_legend, axes_or_new, colours, plain_text
from dendrosim.labelled.arrays import Arrays
from dendrosim.models.circuit.sources import INPUT, Sources
from dendrosim.models.circuit.stored import circuit_groups, in_order, sources_of
from dendrosim.models.stored import learned_arrays, tree_arrays
from dendrosim.network.circuit import Circuit
from dendrosim.network.circuit_state import flatten_circuit
from dendrosim.support.errors import DendrosimError, counted

_ENDS = {"exc": "-|>,head_length=0.7,head_width=0.3", "inh": "|-|,widthA=0,widthB=0.5"}


class _Projection(NamedTuple):
    source: str
    target: str
    valence: str
    n_synapses: int


def plot_circuit(circuit: Circuit, *, ax: Axes | None = None) -> Axes:
    """Draw the populations, and the number of synapses of each valence between them."""
    if not isinstance(circuit, Circuit):
        raise DendrosimError(
            f"plot_circuit takes a Circuit, not {circuit!r:.80}. load_network gives one of a run."
        )
    if not any(circuit[name].synapses for name in circuit):
        raise DendrosimError("This circuit has no synapses to draw. Wire or train it first.")
    flat = flatten_circuit(circuit)
    groups = circuit_groups(flat, lambda each: learned_arrays(each) | tree_arrays(each.branches))
    return draw_circuit(groups, axes_or_new(ax), circuit.n_channels is not None)


def _projections(name: str, own: Arrays, sizes: Mapping[str, int]) -> Iterator[_Projection]:
    sources: Sources = sources_of(own)
    firsts = 0, sources.channels(sizes)[1]
    for index, (valence, first, names) in enumerate(zip(VALENCES, firsts, sources, strict=True)):
        channel = own["synapse_channel"][1][:, index]
        edges = first + np.cumsum([0, *(sizes[each] for each in names)]) - 0.5
        counts = np.histogram(channel[np.isfinite(channel)], edges)[0]
        for source in np.flatnonzero(counts):
            yield _Projection(names[source], name, valence, int(counts[source]))


def _places(sources: Mapping[str, Sources]) -> dict[str, tuple[float, float]]:
    """Columns by depth. Hidden populations leave the middle row to the arrows that skip them."""
    places, filled = {INPUT: (0.0, 0.0)}, Counter[float]()
    for name, own in sources.items():
        column = 1 + max(places[each][0] for each in own.in_order)
        row = filled[column]
        places[name] = column, (1 + row // 2) * (-1.0) ** (row + column + 1)
        filled[column] += 1
    del places[name]
    return places | {name: (1 + max(column for column, _ in places.values()), 0.0)}


def draw_circuit(groups: Mapping[str, Arrays], ax: Axes, knows_input: bool = True) -> Axes:
    """From the arrays of one stored circuit."""
    populations = {str(groups[g]["population_name"][1]): groups[g] for g in in_order(groups)}
    sizes = {INPUT: int(next(iter(populations.values()))["n_channels"][1])}
    sizes |= {name: int(np.isfinite(own["gain"][1]).sum()) for name, own in populations.items()}
    places = _places({name: sources_of(own) for name, own in populations.items()})
    lines = {INPUT: [counted(sizes[INPUT], "input")] * knows_input}
    for name, own in populations.items():
        cells = counted(sizes[name], "cable cell" if own["spatial"][1] else "cell")
        shape = counted(int(np.isfinite(own["parent"][1]).sum()), "section")
        lines[name] = [cells, f"of {shape}", *["frozen"] * bool(own["frozen"][1])]
    boxes = {}
    for name, own_lines in lines.items():
        box: Any = {"boxstyle": "round,pad=0.5", "fc": "white" if name == INPUT else "#F2F2F2"}
        box |= {"ec": GREY, "ls": "--" if "frozen" in own_lines else "-"}
        text = "\n".join([plain_text(name), *own_lines])
        boxes[name] = ax.text(*places[name], text, ha="center", va="center", bbox=box)
    arrows = [each for name, own in populations.items() for each in _projections(name, own, sizes)]
    pairs = Counter(each[:2] for each in arrows)
    for each in arrows:
        bend = (0.2 if each.valence == "inh" else -0.2) * (pairs[each[:2]] > 1)
        _draw_arrow(ax, each, boxes, bend)
    for valence, colour in zip(VALENCES, colours(VALENCES), strict=True):
        ax.plot([], [], color=colour, lw=2, label=f"{plain_text(valence)} synapses")
    add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    low, high = np.min([*places.values()], axis=0), np.max([*places.values()], axis=0)
    ax.set(xlim=(low[0] - 0.35, high[0] + 0.35), ylim=(low[1] - 0.45, high[1] + 0.4))
    ax.set_axis_off()
    return ax


def _draw_arrow(ax: Axes, arrow: _Projection, boxes: Mapping[str, Any], bend: float) -> None:
    source, target, (colour,) = boxes[arrow.source], boxes[arrow.target], colours([arrow.valence])
    style = {"arrowstyle": _ENDS[arrow.valence], "connectionstyle": f"arc3,rad={bend}"}
    style |= {"patchA": source.get_bbox_patch(), "patchB": target.get_bbox_patch()}
    props = style | {"color": colour, "lw": 1.8, "shrinkA": 2, "shrinkB": 4}
    start, end = source.get_position(), target.get_position()
    ax.annotate("", end, start, arrowprops=props, zorder=3.5)

    def on_the_page(_: Any) -> Any:
        """The arc is bent in pixels, so its middle is known only when it is drawn."""
        a, b = ax.transData.transform([start, end])
        return Affine2D().translate(*(a + b) / 2 + bend / 2 * (b - a)[::-1] * [1, -1])

    label: Any = {"ha": "center", "va": "center", "color": colour, "zorder": 4}
    label |= {"bbox": {"fc": "white", "ec": "none", "pad": 1.5}, "annotation_clip": False}
    ax.annotate(f"{arrow.n_synapses:,}", (0, 0), xycoords=on_the_page, **label)
