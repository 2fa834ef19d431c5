# Train the paper's model on four seeds, and see its clusters.
description: The paper's model, with shunting, the Poirazi nonlinearity and DeepST all on.
seeds: 4                       # a count, or a list such as [0, 7]

stimulus:
  kind: pcc                    # or {kind: file, path: trials.csv, label: condition}
cell:
  morphology: binary_depth2    # see `dendrosim list`, or give a .swc file
  shunting: on
  poirazi: on                  # off, or {slope: 4, threshold: 0.5}
  synapses_per_section: 20
plasticity:
  deepst: on                   # off, or {threshold: 1e-6, noise: 0.05, new_weight: 0.1}
training:
  max_epochs: 3000
  patience: 200

# sweep:                       # any dotted keys; the conditions are their product
#   cell.poirazi: [on, off]
analyses: [connectivity, clustering, ei]
