title: Sweeps, draws and a band
problem: {name: shaw, n: 16}
eps: 5e-2
noise: {draws: 2}
error: relative
runs: 3
max_epochs: 30
methods:
  - {method: sgd, sweep: {c0: [c/4, 30c], sampler: [shuffle]}, versus: "=LM", columns: [error, stderr, ratio]}
  - {method: landweber, id: "=LM", stop: {rule: discrepancy, tau: 1.5}}
figure: {band: true}
