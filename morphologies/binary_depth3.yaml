# Binary tree of depth 3: 15 sections, 8 tips.
sections:
  - {name: soma, L: 20, diam: 20}
  - {name: "dend[0]", parent: soma, L: 100, diam: 2.0}
  - {name: "dend[1]", parent: soma, L: 100, diam: 2.0}
  - {name: "dend[2]", parent: "dend[0]", L: 100, diam: 1.5}
  - {name: "dend[3]", parent: "dend[0]", L: 100, diam: 1.5}
  - {name: "dend[4]", parent: "dend[1]", L: 100, diam: 1.5}
  - {name: "dend[5]", parent: "dend[1]", L: 100, diam: 1.5}
  - {name: "dend[6]", parent: "dend[2]", L: 100, diam: 1.0}
  - {name: "dend[7]", parent: "dend[2]", L: 100, diam: 1.0}
  - {name: "dend[8]", parent: "dend[3]", L: 100, diam: 1.0}
  - {name: "dend[9]", parent: "dend[3]", L: 100, diam: 1.0}
  - {name: "dend[10]", parent: "dend[4]", L: 100, diam: 1.0}
  - {name: "dend[11]", parent: "dend[4]", L: 100, diam: 1.0}
  - {name: "dend[12]", parent: "dend[5]", L: 100, diam: 1.0}
  - {name: "dend[13]", parent: "dend[5]", L: 100, diam: 1.0}
