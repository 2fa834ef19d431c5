# Binary tree of depth 2: 7 sections, 4 tips. The paper's cell.
sections:
  - {name: soma, L: 20, diam: 20}
  - {name: "dend[0]", parent: soma, L: 100, diam: 1.5}
  - {name: "dend[1]", parent: soma, L: 100, diam: 1.5}
  - {name: "dend[2]", parent: "dend[0]", L: 100, diam: 1.0}
  - {name: "dend[3]", parent: "dend[0]", L: 100, diam: 1.0}
  - {name: "dend[4]", parent: "dend[1]", L: 100, diam: 1.0}
  - {name: "dend[5]", parent: "dend[1]", L: 100, diam: 1.0}
