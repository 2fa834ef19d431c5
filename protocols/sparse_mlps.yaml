# The paper describes its sparse MLP only in part (Figure 2c). Here are three readings of it.
description: Whether the cell beats a sparse MLP turns on how that is read out, and on its input.
seeds: 40
baselines:
  - masked_mlp_raw    # each class reads a random tenth of the hidden units, as in the paper
  - sparse_mlp_raw    # every hidden unit feeds one class
  - sparse_mlp        # the same, on standardized input
analyses: []
