# Jin and Zhou (arXiv:2510.14759v2), Table 3. The error is E[‖x_k − x†‖²]^½ / ‖x†‖.
title: rSVRG, SVRG, SGD and Landweber on s-shaw
problem: {name: shaw, n: 1000}
nu: [0, 0.25, 0.5, 1]
eps: [1e-3, 5e-3, 1e-2, 5e-2]
noise: {kind: gaussian, generator: matlab, seed: 0}
error: relative
runs: 10
max_epochs: 1e5
record_every: 50
published: published/svrg_table3.csv
methods:
  - method: rsvrg
    label: rSVRG (c₀ = c)
    c0: c
    M: 2n
    nu_e: 0
    c1: 1.5  # not in the paper: FITTED to its printed limits
    stop: {rule: match_landweber, tau: 1.01}
    columns: [error, k, limit]
  - {method: svrg, label: SVRG (c₀ = c), c0: c, M: 2n}
  - {method: sgd, label: SGD (c₀ = c), c0: c}
  - {method: landweber, label: LM, stop: {rule: discrepancy, tau: 1.01}}
table:
  k_decimals: 3
  note: "rSVRG's constant c₁ is not printed in the paper. It is fitted here to the paper's limits (lim e): c₁ = 1.5."
