# A control that the paper lacks: the ablation again, with each condition at its own settings.
# The defaults suit shunting, and saturate a cell without it. These values are the best on
# validation data in benchmarks/tune_ablation.py.
description: Does a component matter, or only the settings that were chosen with it switched on?
seeds: 40
conditions:
  all on:
    cell.coupling: 4
  DeepST off:
    cell: {coupling: 4, poirazi.slope: 8}
    plasticity.deepst: off
  Poirazi off:
    cell: {coupling: 4, poirazi: off}
  Poirazi and DeepST off:
    cell.poirazi: off
    plasticity.deepst: off
  shunting off:
    cell: {shunting: off, coupling: 4, poirazi: {slope: 0.1, threshold: 0}}
  shunting and DeepST off:
    cell: {shunting: off, poirazi: {slope: 0.1, threshold: 0}}
    plasticity.deepst: off
  shunting and Poirazi off:
    cell: {shunting: off, coupling: 1, poirazi: off}
  all off:
    cell: {shunting: off, coupling: 0.25, poirazi: off}
    plasticity.deepst: off
baselines: [lda, qda]
analyses: [connectivity, clustering, ei]
