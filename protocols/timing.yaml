# Does spike timing shape clusters? And does a cell that learned from rates work on spikes?
description: >-
  Cable cells learn which channels fire together, as the jitter grows. Then cells that learned
  from rates are tested on Poisson spikes.
seeds: 3
experiments:
  - name: jitter
    description: Every channel fires equally often in every class, so only timing tells them apart.
    stimulus: {kind: synchrony}
    cell: {model: cable, morphology: binary_depth2, max_segment_length: 40}
    training: {max_epochs: 2, batch_size: 32}
    conditions:
      intact:
      # Six times the AMPA, so that the cell lacks NMDA's time course and block, not its strength.
      no NMDA: {cell.nmda: off, cell.ampa.gmax: 0.003}
      no rewiring: {plasticity.rule: off}
      neither: {cell.nmda: off, cell.ampa.gmax: 0.003, plasticity.rule: off}
    sweep:
      stimulus.jitter: [2, 10, 20, 40]
    analyses: [stimulus, clustering, placement, spatial_clustering]
  - name: rates
    description: The paper's model and a perceptron get the same spikes as counts, and must fail.
    stimulus: {kind: synchrony, jitter: 2}
    training: {max_epochs: 50}
    baselines: [mlp1]
    analyses: []
  - name: replay
    description: Cells that learned at steady state get 600 ms of Poisson spikes.
    cell: {model: cable, morphology: pyramidal, synapses_per_cell: 400}
    training: {max_epochs: 200}
    conditions:
      from rates:
      from noisy counts: {training.count_noise: 10}
    replay: {rates: [20, 40, 100, 400]}
    analyses: []
