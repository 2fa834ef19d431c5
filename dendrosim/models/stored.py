"""Networks as labelled arrays, and back."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from dendrosim.cells.mechanisms import Mechanism, class_path, find_class, parameter_names
from dendrosim.cells.synapse import VALENCES
from dendrosim.labelled.arrays import Arrays, along, from_dataset, to_dataset
from dendrosim.models.dendrinet.arrays import EMPTY, FlatMechanism, FlatNetwork
from dendrosim.morphology.branches import Branch

SLOTS = "cell valence synapse"


def _compact(values: np.ndarray) -> np.ndarray:
    """float32, where that loses nothing."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values, equal_nan=True) else values


def section_arrays(network: FlatNetwork) -> Arrays:
    return {
        "section_name": along("section", network.names),
        "layer": along("section", network.layers),
    }


def tree_arrays(branches: list[Branch]) -> Arrays:
    arrays = {
        name: along("section", [getattr(branch, name) for branch in branches])
        for name in ("parent", "length", "diameter")
    }
    traced = {index: b.points for index, b in enumerate(branches) if b.points is not None}
    if traced:
        counts = [len(points) for points in traced.values()]
        arrays["points"] = along("point xyzd", np.concatenate(list(traced.values())))
        arrays["point_section"] = along("point", np.repeat(list(traced), counts))
    return arrays


def learned_arrays(network: FlatNetwork) -> Arrays:
    """All of a network but its tree."""
    used = network.used

    def indices(values: np.ndarray) -> np.ndarray:
        return values.astype(np.int32) if used.all() else np.where(used, values, np.nan)

    arrays = {
        "cell": along("cell", np.arange(network.n_cells)),
        "valence": along("valence", VALENCES),
        "n_channels": along("", network.n_channels),
        "synapse_section": along(SLOTS, indices(network.section)),
        "synapse_channel": along(SLOTS, indices(network.channel)),
        "synapse_weight": along(SLOTS, _compact(np.where(used, network.weight, np.nan))),
        "coupling": along("cell section", np.where(network.parent < 0, np.nan, network.coupling)),
        "gain": along("cell", network.gain),
    }
    if mechanisms := network.mechanisms:
        arrays["mechanism"] = along("mechanism", [m.kind.name for m in mechanisms])
        arrays["mechanism_class"] = along("mechanism", [class_path(m.kind) for m in mechanisms])
        arrays["mechanism_order"] = along("mechanism cell section", [m.order for m in mechanisms])
    if parameters := {f"{m.kind.name}.{k}": v for m in mechanisms for k, v in m.parameters.items()}:
        arrays["parameter"] = along("parameter", list(parameters))
        arrays["mechanism_parameter"] = along("parameter cell section", list(parameters.values()))
    return arrays


def model_dataset(network: FlatNetwork) -> xr.Dataset:
    arrays = tree_arrays(network.branches) | section_arrays(network) | learned_arrays(network)
    return to_dataset(arrays | {"section": along("section", network.names)})


def branches_of(model: xr.Dataset) -> list[Branch]:
    """The tree of one condition."""
    n_sections = int(model["parent"].notnull().sum())
    points: list[np.ndarray | None] = [None] * n_sections
    if "points" in model:
        owner = model["point_section"].fillna(n_sections).values
        starts = np.searchsorted(owner, np.arange(n_sections + 1))
        pieces = np.split(model["points"].values, starts)[1:-1]
        points = [piece if len(piece) else None for piece in pieces]
    columns = (
        model[name].values.tolist() for name in ("section_name", "parent", "length", "diameter")
    )
    return [
        Branch(name, int(parent), length, diameter, traced)
        for name, parent, length, diameter, traced in zip(*columns, points, strict=False)
    ]


def flat_from_dataset(model: xr.Dataset) -> FlatNetwork:
    return flat_from_arrays(from_dataset(model), branches_of(model))


def flat_from_arrays(
    arrays: Arrays, branches: list[Branch], kinds: Iterable[type[Mechanism]] = ()
) -> FlatNetwork:
    """One model, without any padding that it got among larger ones.

    A mechanism is looked for among `kinds` first, since a worker may know several of one name.
    """
    given = {kind.name: kind for kind in kinds}
    values = {name: array for name, (_, array) in arrays.items()}
    n_cells = int(np.isfinite(values["gain"]).sum())
    nodes = np.s_[..., :n_cells, : len(branches)]
    used = np.isfinite(values["synapse_section"][:n_cells])
    slots = np.s_[:n_cells, :, : max(1, used.sum(axis=2).max())]
    parameters = dict(
        zip(values.get("parameter", []), values.get("mechanism_parameter", []), strict=True)
    )
    mechanisms = []
    for index, name in enumerate(values.get("mechanism", [])):
        if path := values["mechanism_class"][index]:
            kind = given.get(name) or find_class(
                name, path, [p.partition(".")[2] for p in parameters if p.startswith(f"{name}.")]
            )
            own = {key: parameters[f"{name}.{key}"][nodes] for key in parameter_names(kind)}
            mechanisms.append(
                FlatMechanism(kind, values["mechanism_order"][index][nodes].astype(int), own)
            )
    return FlatNetwork(
        branches=branches,
        n_channels=int(values["n_channels"]),
        section=np.nan_to_num(values["synapse_section"][slots], nan=EMPTY).astype(np.int64),
        channel=np.nan_to_num(values["synapse_channel"][slots]).astype(np.int64),
        weight=np.nan_to_num(values["synapse_weight"][slots]).astype(float),
        coupling=np.nan_to_num(values["coupling"][nodes], nan=1.0),
        gain=values["gain"][:n_cells],
        mechanisms=tuple(mechanisms),
    )
