name: format_2
description: ""
seeds: 1
claims: false
stimulus:
  kind: pcc
  channels: 20
  blocks: 4
  classes: 2
  r_within: 0.9
  r_between: 0.3
  samples: 200
  poisson: false
cell:
  model: dendrinet
  morphology: binary_depth1
  scale: null
  axon: false
  types: {}
  mechanisms: []
  synapses_per_section: 4
  sites:
    exc:
      sections: []
      channels: null
    inh:
      sections: []
      channels: null
  synapses: null
plasticity:
  deepst:
    threshold: 1.0e-06
    noise: 0.05
    new_weight: 0.1
  rule: deepst
  parameters: {}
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
  credit: exact
  count_noise: null
  dt: null
conditions:
  dendrinet:
    cell.sites:
      inh:
        sections:
        - soma
        channels:
        - "0-9"
  rates:
    cell.model: cable
    cell.Ra: 90
    cell.sites:
      inh:
        sections:
        - soma
        channels:
        - "0-9"
    plasticity.rule: guided_regrowth
    training.credit: local
  spikes:
    cell.model: cable
    cell.Ra: 90
    cell.sites:
      inh:
        sections:
        - soma
        channels:
        - "0-9"
    stimulus.poisson: true
    stimulus.poisson.duration: 40
    cell.mechanisms:
    - name: hh
      sections: soma
sweep: null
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
- spatial_clustering
recordings: false
replay: false
