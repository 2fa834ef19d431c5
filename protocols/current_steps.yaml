# For your own cell, give a morphology and its mechanism_files, or a file from Cell.save.
description: How does a cell fire to steps of current, with and without its SK channels?
cell:
  morphology: pyramidal
  mechanisms: {name: cortical}
simulation:
  duration: 700
  current_clamp: {delay: 100, dur: 500, amp: [-0.1, -0.05, 0.05, 0.1, 0.125, 0.15, 0.2, 0.3]}
  record_every: 0.1
conditions:
  control:
  SK blocked: {simulation.factors.gbar_sk: 0}
