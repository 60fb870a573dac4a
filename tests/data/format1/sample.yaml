title: Every key of format 1
problem: [{name: shaw, n: 16, label: small, normalise: true}]
nu: [0.5]
eps: [5e-2]
noise: {kind: uniform, generator: matlab, seed: 3, draws: 2}
error: relative
runs: 4
seed: 2
max_epochs: 50
record_every: 16
engine: auto
subspace: true
methods:
  - {id: a, label: A, panel: p, method: sgd, c0: {0.5: c/4}, alpha: 0.1, rotated: true, columns: [c0, error, k]}
  - {method: kaczmarz, mu0: 0.5, sampler: shuffle, batch: 2, skip_tau: 1, stop: {rule: fixed, epochs: 5}, runs: 2}
  - {method: svrg, M: n, stop: quasi_optimality, max_epochs: 20, versus: a, columns: [ratio, worst_ratio, failures]}
  - {method: rsvrg, c1: 1, nu_e: 0.1, svd: exact, star: true, stop: {rule: match_landweber, tau: 1.1}, columns: limit}
  - {method: heavy_ball, c0: {eps: {5e-2: c/4}}, mirror: {name: sparse, beta: 0.1}, record_every: 32}
  - {method: landweber, c0: {small: s}, stop: {rule: discrepancy, tau: 1.1}}
  - {method: cgls, reorthogonalise: true}
table: {k_decimals: 1, shared_c0: false}
figure: {rows: nu, columns: eps, x: steps, curves: true, x_min: 1, y_max: 2, mark: landweber, slopes: {power: -1, along: a, span: [20, 90]}}
