# The paper's analyses and shuffles under other fair settings, which its claims are also tested on.
description: Do the wiring, the activity and the effects of lesions stay when the settings change?
seeds: 40
conditions:
  tuned: {cell.coupling: 4}    # "all on" of tuned_ablation
  learned gain: {training.readout_gain: learned}
  learned gain, shunting off: {training.readout_gain: learned, cell.shunting: off}
  learned gain, Poirazi off: {training.readout_gain: learned, cell.poirazi: off}
  learned gain, DeepST off: {training.readout_gain: learned, plasticity.deepst: off}
analyses: [connectivity, clustering, placement, ei]
lesions:
  - kind: [shuffle_weights, shuffle_section_weights, shuffle_connectivity, shuffle_both]
    valence: [exc, inh, both]
    repeats: 5
  - kind: [swap_within_block, swap_across_blocks, relabel_blocks]
    valence: [exc, inh]
    fraction: 1
    repeats: 5
