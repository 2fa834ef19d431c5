# A soma without dendrites: 1 section.
sections:
  - {name: soma, L: 20, diam: 20}
