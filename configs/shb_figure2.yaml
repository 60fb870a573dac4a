# Jin and Liu (2024), arXiv:2406.16814, Figure 2:
# "Convergence analysis of a stochastic heavy-ball method for linear ill-posed problems".
title: The heavy-ball method with and without the discrepancy step (Example 4.1)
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
    stop: {rule: fixed, epochs: {eps: {1e-1: 500, 1e-2: 500, 1e-3: 2000}}}
  - &dp {<<: *shb, id: shb_dp, label: SHB-DP, skip_tau: 1.4}
  - {<<: *shb, id: shb_single, panel: one run, runs: 1}
  - {<<: *dp, id: shb_dp_single, panel: one run, runs: 1}
figure: {rows: panel, columns: eps, x: steps, x_min: 10}
