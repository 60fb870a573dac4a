# Jin and Liu (2024), arXiv:2406.16814, Figure 3:
# "Convergence analysis of a stochastic heavy-ball method for linear ill-posed problems".
title: The heavy-ball method against SGD (Example 4.1)
problem: {name: shb_convolution, n: 1000}
eps: [1e-1, 1e-2, 1e-3]
noise: {kind: uniform}
error: relative_squared
runs: 100
methods:
  - &shb
    id: shb
    label: SHB
    panel: mean of 100 runs
    method: heavy_ball
    mu0: 0.6
    columns: [minimum, error, k]
    stop: {rule: fixed, epochs: {eps: {1e-1: 500, 1e-2: 500, 1e-3: 2000}}}
  - &sgd {<<: *shb, id: sgd, label: SGD, method: sgd}
  - {<<: *shb, id: shb_single, panel: one run, runs: 1}
  - {<<: *sgd, id: sgd_single, panel: one run, runs: 1}
table: {note: "min e: the lowest point of the curve. e: the error at its end."}
figure: {rows: panel, columns: eps, x: steps, x_min: 10}
