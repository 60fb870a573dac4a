title: Reconstructions, closed forms and printed numbers
problem: {name: phillips, n: 16}
nu: 1
eps: 5e-2
runs: 4
methods:
  - {method: sgd, c0: c/4, stop: {rule: fixed, epochs: 5}}
  - tikhonov
  - tsvd
figure: {show: solution}
published: solution.csv
