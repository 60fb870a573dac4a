title: Format 1, with one noise draw
problem: {name: shaw, n: 32}
eps: 5e-2
runs: 8
methods:
  - {method: sgd, c0: c/4}
  - {method: heavy_ball, mu0: 0.6, stop: {rule: fixed, epochs: 5}}
  - landweber
