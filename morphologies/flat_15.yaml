# 14 dendrites straight from the soma: 15 sections.
sections:
  - {name: soma, L: 20, diam: 20}
  - {name: "dend[0]", parent: soma, L: 100, diam: 1}
  - {name: "dend[1]", parent: soma, L: 100, diam: 1}
  - {name: "dend[2]", parent: soma, L: 100, diam: 1}
  - {name: "dend[3]", parent: soma, L: 100, diam: 1}
  - {name: "dend[4]", parent: soma, L: 100, diam: 1}
  - {name: "dend[5]", parent: soma, L: 100, diam: 1}
  - {name: "dend[6]", parent: soma, L: 100, diam: 1}
  - {name: "dend[7]", parent: soma, L: 100, diam: 1}
  - {name: "dend[8]", parent: soma, L: 100, diam: 1}
  - {name: "dend[9]", parent: soma, L: 100, diam: 1}
  - {name: "dend[10]", parent: soma, L: 100, diam: 1}
  - {name: "dend[11]", parent: soma, L: 100, diam: 1}
  - {name: "dend[12]", parent: soma, L: 100, diam: 1}
  - {name: "dend[13]", parent: soma, L: 100, diam: 1}
