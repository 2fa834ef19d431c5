# 6 dendrites straight from the soma: 7 sections.
sections:
  - {name: soma, L: 20, diam: 20}
  - {name: "dend[0]", parent: soma, L: 100, diam: 1}
  - {name: "dend[1]", parent: soma, L: 100, diam: 1}
  - {name: "dend[2]", parent: soma, L: 100, diam: 1}
  - {name: "dend[3]", parent: soma, L: 100, diam: 1}
  - {name: "dend[4]", parent: soma, L: 100, diam: 1}
  - {name: "dend[5]", parent: soma, L: 100, diam: 1}
