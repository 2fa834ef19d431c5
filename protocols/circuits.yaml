# The cable cells, their budget and their training are those of the protocol `inhibition`.
description: Inhibition that passes through interneurons, and a second layer against a deeper tree.
seeds: 6
experiments:
  - name: interneurons
    description: All inhibition of the cable cells comes from point interneurons of 5 synapses.
    cell: &pyramidal {model: cable, morphology: pyramidal, synapses_per_cell: 400}
    training: {max_epochs: 300}
    circuit: &interneurons
      hidden:
        inter:
          n_cells: 20
          cell: {morphology: point, synapses_per_cell: {exc: 5, inh: 0}}
      sources: {inh: inter}
    conditions:
      learning:
      frozen: {circuit.hidden.inter.frozen: true}
    sweep:
      circuit.hidden.inter.n_cells: [5, 20, 80]
    analyses: [spatial_clustering, tuning]
    lesions: {kind: silence_cells, population: inter, fraction: [0.2, 1], repeats: 3}
  - name: pools
    description: Fixed pools of 5 random inputs stand in for those interneurons.
    stimulus: {inhibitory_pools: {count: 20, size: 5}}
    cell: *pyramidal
    training: {max_epochs: 300}
    sweep:
      stimulus.inhibitory_pools.count: [5, 20, 80]
    analyses: [spatial_clustering]
  - name: controls
    description: There are 20 interneurons, and one assumption changes at a time.
    cell: *pyramidal
    training: {max_epochs: 300}
    circuit: *interneurons
    conditions:
      3 synapses: {circuit.hidden.inter.cell.synapses_per_cell.exc: 3}
      # With more than 5 synapses a frozen point cell saturates, and would be a dead control.
      5 synapses, linear:
        circuit.hidden.inter.cell: {shunting: off, poirazi: off}
      30 synapses, linear:
        circuit.hidden.inter.cell: {shunting: off, poirazi: off, synapses_per_cell.exc: 30}
      no rewiring: {plasticity.deepst: off}
      NMDA blocked: {cell.nmda: off, cell.ampa.gmax: 0.002}
      1200 epochs: {training.max_epochs: 1200}
    sweep:
      circuit.hidden.inter.frozen: [false, true]
    analyses: [spatial_clustering, tuning]
  - name: layers
    description: Cells of the paper's model in one layer or in two, always with 2,312 synapses.
    cell: {synapses_per_cell: 289}
    conditions:
      depth 2:
      depth 3: {cell.morphology: binary_depth3}
      depth 4: {cell.morphology: binary_depth4}
      8 hidden of depth 2:
        circuit: {hidden: {exc: {n_cells: 4}, inh: {n_cells: 4}}, sources: {exc: exc, inh: inh}}
        cell: {morphology: binary_depth1, synapses_per_cell: 9}
      16 hidden of depth 1:
        circuit:
          hidden: {hidden: {n_cells: 16, cell: {morphology: binary_depth1}}}
          sources: {exc: hidden, inh: hidden}
        cell.synapses_per_cell: 49
    sweep:
      training.readout_gain: [1, 10]
    baselines: [mlp1, mlp2, sparse_mlp]
    analyses: []
