name: format_1
description: ''
seeds: 2
claims: false
stimulus:
  kind: pcc
  channels: 40
  blocks: 4
  classes: 4
  r_within: 0.9
  r_between: 0.3
  samples: 400
cell:
  morphology: binary_depth1
  scale: null
  axon: false
  shunting: true
  poirazi:
    slope: 4.0
    threshold: 0.5
  mechanisms: []
  synapses_per_section: 6
  coupling: auto
plasticity:
  deepst:
    threshold: 1.0e-06
    noise: 0.05
    new_weight: 0.1
training:
  max_epochs: 5
  patience: 200
  batch_size: 256
  learning_rate: 0.1
  coupling_learning_rate: 0.001
  mechanism_learning_rate: 0.001
  gain_learning_rate: 0.001
  weight_decay: 0.01
  decay_on: weight
  clip: 5.0
  clip_by: value
  readout_gain: 1.0
sweep:
  cell.poirazi:
  - true
  - false
baselines:
- lda
lesions:
- kind:
  - shuffle_weights
  valence:
  - both
  fraction: []
  sections: []
  mechanism: null
  repeats: 1
analyses:
- connectivity
- clustering
- ei
recordings: false
