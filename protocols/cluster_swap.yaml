# A control that the paper lacks: move synapses to other inputs, and change nothing else.
description: >-
  Synapses take a new input from their own block, or from another one, or move with their whole
  block. Only the swap across blocks breaks clusters.
seeds: 40
lesions:
  - kind: [swap_within_block, swap_across_blocks, relabel_blocks]
    valence: [exc, inh, both]
    fraction: [0.1, 0.25, 0.5, 0.75, 1]
    repeats: 5
analyses: [placement]
