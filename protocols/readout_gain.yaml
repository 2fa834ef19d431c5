# A control that the paper lacks: the ablation again, with a learned readout gain.
description: Is the nonlinearity needed to separate the classes, or only to make the logits large?
seeds: 40
sweep:
  cell.shunting: [on, off]
  cell.poirazi: [on, off]
  plasticity.deepst: [on, off]
  training.readout_gain: [1, learned]    # logits = gain x somatic output
analyses: []
