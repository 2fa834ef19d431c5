# Shuffle, silence or block parts of the trained model (Figure 7).
description: How much of the accuracy rests on where the synapses are, and on their weights?
seeds: 40
sweep:
  plasticity.deepst: [on, off]
lesions:
  # Lists give every combination.
  - kind: [shuffle_weights, shuffle_section_weights, shuffle_connectivity, shuffle_both]
    valence: [exc, inh, both]
    repeats: 5
  # Like an NMDA receptor blocker, given after learning.
  - {kind: block, mechanism: poirazi}
  - {kind: block, mechanism: poirazi, sections: distal}
  - {kind: silence, sections: soma}
  - {kind: silence, sections: proximal}
  - {kind: silence, sections: distal}
baselines: [lda]
analyses: []
