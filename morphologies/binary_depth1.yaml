# Binary tree of depth 1: 3 sections, 2 tips.
sections:
  - {name: soma, L: 20, diam: 20}
  - {name: "dend[0]", parent: soma, L: 100, diam: 1.0}
  - {name: "dend[1]", parent: soma, L: 100, diam: 1.0}
