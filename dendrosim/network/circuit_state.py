"""What a `Circuit` holds, to and from arrays."""

from collections.abc import Callable

import numpy as np

from dendrosim.models.circuit.flat import FlatCircuit, Population, as_hidden
from dendrosim.models.circuit.sources import INPUT, Output, Sources
from dendrosim.models.interface import FlatNetwork
from dendrosim.network import convert
from dendrosim.network.encoding import Encoding
from dendrosim.network.network import Network, to_network
from dendrosim.support.errors import DendrosimError, StrictAttributes, abridge, concerning


class CircuitState(StrictAttributes):
    _networks: dict[str, Network]
    _sources: dict[str, Sources]
    _outputs: dict[str, Output]
    _frozen: frozenset[str]
    _n_channels: int | None = None
    _encoding: Encoding | None = None


def with_channels(circuit: CircuitState, n_channels: int | None) -> dict[str, Network]:
    """Stand-ins for its networks, with the same cells, that know how many inputs they have."""
    if None not in (n_channels, circuit._n_channels) and n_channels != circuit._n_channels:
        raise DendrosimError(
            f"There are {n_channels} inputs, but the circuit was wired for {circuit._n_channels}."
        )
    input_ids(circuit)  # Refuses populations that number the inputs differently.
    sizes = {name: len(each.cells) for name, each in circuit._networks.items()}
    sizes[INPUT] = n_channels or circuit._n_channels or _fewest_channels(circuit)
    found = {}
    for name, network in circuit._networks.items():
        found[name] = own = Network._of(list(network.cells))
        vars(own).update(vars(network))
        own._n_channels, own._first_inh = circuit._sources[name].channels(sizes)
    return found


def input_ids(circuit: CircuitState) -> np.ndarray | None:
    """Those that synapse tables gave to the populations that draw on the input alone."""
    own = {
        name: ids
        for name, network in circuit._networks.items()
        if (ids := network.inputs) is not None and circuit._sources[name] == Sources()
    }
    if len(own) > 1 and len({tuple(each.astype(str)) for each in own.values()}) > 1:
        raise DendrosimError(
            f"The synapse tables of {abridge(own)} name different inputs, so each population "
            "numbers them in its own way. Give the tables a common numbering, in a column channel."
        )
    return next(iter(own.values()), None)


def _fewest_channels(circuit: CircuitState) -> int:
    """That the synapses need which were placed by hand."""
    needed = [1]
    for name, network in circuit._networks.items():
        for valence, sources in circuit._sources[name]._asdict().items():
            if INPUT in sources and len(sources) > 1:
                raise DendrosimError(
                    f"The numbering of {name}'s sources depends on the number of inputs, which "
                    "this circuit does not know yet. Give it an input, or wire or train it."
                )
            own = (each.channel + 1 for each in network.synapses if each.valence == valence)
            needed += own if INPUT in sources else ()
    return max(needed)


def flatten_circuit(
    circuit: CircuitState,
    n_channels: int | None = None,
    arrays_of: Callable[[str, Network], FlatNetwork] = lambda _, each: convert.flatten(each),
) -> FlatCircuit:
    populations, last = {}, list(circuit._networks)[-1]
    for name, network in with_channels(circuit, n_channels).items():
        with concerning(f"the population {name}"):
            flat = arrays_of(name, network)
        place = circuit._sources[name], circuit._outputs[name], name in circuit._frozen
        populations[name] = Population(flat if name == last else as_hidden(flat), *place)
    return FlatCircuit(populations)


def write_circuit(flat: FlatCircuit, circuit: CircuitState, *, fix_channels: bool = True) -> None:
    for name, own in with_channels(circuit, flat.sizes[INPUT]).items():
        convert.write_back(flat.populations[name].network, own)
        if not fix_channels and circuit._n_channels is None:
            own._n_channels, own._first_inh = circuit._networks[name]._n_channels, 0
        own._encoding = None
        vars(circuit._networks[name]).update(vars(own))
    if fix_channels:
        circuit._n_channels = flat.sizes[INPUT]


def restore_circuit(
    flat: FlatCircuit, circuit: CircuitState, encoding: Encoding | None, fix_channels: bool
) -> None:
    """Give a new object the state of the arrays."""
    populations, sizes = flat.populations.items(), flat.sizes
    circuit._networks = {
        name: to_network(own.network, first_inh=own.sources.channels(sizes)[1])
        for name, own in populations
    }
    circuit._sources = {name: own.sources for name, own in populations}
    circuit._outputs = {name: own.output for name, own in populations}
    circuit._frozen = frozenset(name for name, own in populations if own.is_frozen)
    circuit._n_channels, circuit._encoding = sizes[INPUT] if fix_channels else None, encoding
    for network in () if fix_channels else circuit._networks.values():
        network._n_channels, network._first_inh = None, 0
