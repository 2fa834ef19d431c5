# Shunting, Poirazi and DeepST, each on and off (Figures 2f and 3 to 6).
description: Which of the three biological components does the task need, and what does each change?
seeds: 40
sweep:
  cell.shunting: [on, off]         # off: inhibition subtracts
  cell.poirazi: [on, off]          # off: the output is the voltage
  plasticity.deepst: [on, off]     # off: the random initial wiring stays
baselines: [lda, qda]
analyses: [stimulus, connectivity, clustering, ei]
