# Every experiment of the paper, and the controls that it lacks, with a verdict on each claim.
description: >-
  An independent reproduction of Jones, Richards, Safaai, Amematsro and Sabatini (2026), with
  controls added.
seeds: 40          # for a quick look: --set seeds=2
# A model that several experiments share is trained once.
experiments:
  - ablation
  - scaling
  - shuffle
  - cluster_swap
  - readout_gain
  - tuned_ablation
  - scaling_gain
  - sparse_mlps
  - readings
claims: on
