# A control that the paper lacks: the trees of Figure 2c and d again, with a learned readout gain.
description: Does depth help to separate the classes, or only to make the logits large?
seeds: 40
training:
  readout_gain: learned
sweep:
  cell.morphology: [point, binary_depth1, binary_depth2, binary_depth3, flat_7, flat_15]
baselines: [mlp1, mlp2, sparse_mlp]
analyses: []
