# Does spike timing shape clusters? And does a cell that learned from rates work on spikes?
description: >-
  Cable cells learn which inputs fire together, as the jitter grows. Then cells that learned
  from rates are tested on Poisson spikes.
seeds: 3
experiments:
  - name: jitter
    description: Every input fires four times in every trial. Classes differ in which fire together.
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
    analyses: [stimulus, clustering, placement, spatial_clustering, redrawn_times]
  - name: redrawn
    description: >-
      The cell is read over part of the trial, where counts do co-vary. Here it learns from those
      counts alone, with every spike time drawn anew.
    stimulus: {kind: synchrony, jitter: 2, redraw_times: on}
    cell: {model: cable, morphology: binary_depth2, max_segment_length: 40}
    training: {max_epochs: 2, batch_size: 32}
    analyses: [clustering, placement, spatial_clustering]
  - name: rates
    description: The paper's model and a perceptron get the counts of the whole trial, and must fail.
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
      # Each gmax keeps the receptor's mean conductance, and so the steady state.
      slow GABA: {cell.gaba: {decay: 50, gmax: 0.00041418}}
      slow AMPA: {cell.ampa: {decay: 50, gmax: 0.000023126}}
    replay: {rates: [20, 40, 100, 400]}
    analyses: []
