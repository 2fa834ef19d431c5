# A control that the paper lacks: break the clusters and nothing else.
description: >-
  The same synapses take a new channel from their own block or from another one. The gap between
  the two is what block membership contributes.
seeds: 40
lesions:
  - kind: [swap_within_block, swap_across_blocks]
    valence: [exc, inh, both]
    fraction: [0.1, 0.25, 0.5, 0.75, 1]
    repeats: 5
analyses: []
