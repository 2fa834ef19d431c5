# Trees of 1 to 15 sections against classifiers of the same size (Figure 2c and d).
description: Does a dendritic tree do more with its weights than a perceptron?
seeds: 40
sweep:
  cell.morphology: [point, binary_depth1, binary_depth2, binary_depth3, flat_7, flat_15]
# Each MLP is the narrowest with at least as many weights as the network it is compared with.
baselines: [lda, qda, qda_z, mlp1, mlp2, sparse_mlp]
analyses: []
