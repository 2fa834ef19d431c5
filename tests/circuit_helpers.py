"""Small circuits, and the same as plain networks that a test chains by hand."""

import numpy as np
import torch

from dendrosim import Cell, Circuit, Network

N_CHANNELS = 40
SOURCES = {
    "middle": {"exc": ["first", "input"], "inh": "first"},
    "last": {"exc": ["input", "middle"], "inh": ["middle", "first"]},
}
OUTPUT = {"threshold": -61.0, "width": 3.5}
MIXES = {
    "paper's": ("dendrinet",) * 3,
    "cable": ("cable",) * 3,
    "mixed": ("dendrinet", "cable", "dendrinet"),
    "mixed, cable last": ("cable", "dendrinet", "cable"),
}


def population(model, n_cells):
    per_cell = {"exc": 12, "inh": 6} if model == "dendrinet" else {"exc": 40, "inh": 15}
    return Network(Cell("binary_depth1", model=model), n_cells, synapses_per_cell=per_cell)


def three_layers(mix="paper's", **options):
    """With skipped layers, and a population that is a source for both valences."""
    sizes = {"first": 7, "middle": 5, "last": 4}
    models = dict(zip(sizes, MIXES[mix], strict=True))
    outputs = {name: OUTPUT for name in ("first", "middle") if models[name] == "cable"}
    networks = {name: population(models[name], n_cells) for name, n_cells in sizes.items()}
    circuit = Circuit(networks, SOURCES, outputs=outputs, **options).wire(N_CHANNELS, seed=3)
    rng = np.random.default_rng(0)
    for synapse in (each for name in circuit for each in circuit[name].synapses):
        synapse.weight *= rng.uniform(0.7, 1.3)
    return circuit


def with_interneurons(n_cells=8, **options):
    inter = Network(Cell("point"), n_cells, synapses_per_cell={"exc": 5, "inh": 0})
    populations = {"inter": inter, "readout": population("dendrinet", 4)}
    return Circuit(populations, {"readout": {"inh": "inter"}}, **options)


class PapersCells(torch.nn.Module):
    """The model's equations, written from the objects."""

    def __init__(self, cells, table):
        super().__init__()
        self.cells, self.table = cells, table.reset_index()
        self.theta = torch.nn.Parameter(torch.tensor(table.weight.to_numpy()).expm1().log())

    def output(self, cell, section, drive):
        rows = self.table[(self.table.cell == cell) & (self.table.section == section.name)]
        exc, inh = (drive[:, rows.index[rows.valence == v].tolist()].sum(1) for v in ("exc", "inh"))
        axial = sum(x.coupling * self.output(cell, x, drive) for x in section.children())
        v = (exc + axial) / (exc + inh + sum(x.coupling for x in section.children()) + 1)
        m, b = (getattr(section.mechanisms["poirazi"], name) for name in ("slope", "threshold"))
        return torch.where(v > b, b + (1 - b) * torch.tanh(m * (v - b) / (1 - b)), v.clamp(min=0))

    def forward(self, x):
        drive = x[:, self.table.channel.tolist()] * torch.nn.functional.softplus(self.theta)
        return torch.stack([self.output(n, c.soma, drive) for n, c in enumerate(self.cells)], 1)


def cable_cells(cells, table, n_channels):
    network = Network(Cell("binary_depth1", model="cable"), len(cells)).wire(n_channels)
    network.set_synapses(table[["cell", "section", "x", "channel", "valence", "weight"]])
    return network.compile(dtype=torch.float64)


class ByHand(torch.nn.Module):
    """In float64. Each population gets the input and all earlier rates, side by side."""

    def __init__(self, circuit):
        super().__init__()
        self.outputs, self.networks = circuit.outputs, torch.nn.ModuleDict()
        table, first, n_channels = circuit.synapse_table(), {"input": 0}, circuit.n_channels
        for name in circuit:
            own, cells = table[table.population == name], circuit[name].cells
            own = own.assign(channel=own.source.map(first) + own.source_cell)
            is_cable = cells[0].model == "cable"
            self.networks[name] = (
                cable_cells(cells, own, n_channels) if is_cable else PapersCells(cells, own)
            )
            first[name], n_channels = n_channels, n_channels + len(cells)

    def forward(self, x):
        x = torch.as_tensor(x).double()
        for name, network in self.networks.items():
            logits, output = network(x), self.outputs.get(name)
            if output:
                rate = 1 / (1 + torch.exp((output["threshold"] - logits) / output["width"]))
            x = torch.cat([x, rate if output else logits], dim=1)
        return logits

    def loss(self, samples):
        return torch.nn.functional.cross_entropy(self(samples.x), torch.as_tensor(samples.y).long())

    def weights(self, name):
        """With NaN in a cable's empty slots."""
        network = self.networks[name]
        used = isinstance(network, PapersCells) or network.start.used
        return np.where(used, torch.nn.functional.softplus(network.theta).detach(), np.nan)
