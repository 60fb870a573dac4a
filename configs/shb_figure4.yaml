# Jin and Liu (2024), arXiv:2406.16814, Figure 4:
# "Convergence analysis of a stochastic heavy-ball method for linear ill-posed problems".
title: The heavy-ball method with the entropy mirror map, one run (Example 4.2)
problem: {name: shb_density, n: 1000}
eps: [0.5, 0.1, 0.01]
noise: {kind: uniform}
error: relative_squared_l1
runs: 1
methods:
  - &entropy
    id: entropy
    method: heavy_ball
    mirror: entropy
    c0: 0.98s  # 0.98/‖A‖², with the norm from L²
    stop: {rule: fixed, epochs: {eps: {0.5: 500, 0.1: 1500, 0.01: 6000}}}
  - {<<: *entropy, id: entropy_dp, label: entropy-DP, skip_tau: 1}
  - <<: *entropy
    id: entropy_dp_rows
    label: entropy-DP, η = 0.98/‖Aᵢ‖²
    c0: 0.98/16  # (2.20) to the letter: from L¹, ‖Aᵢ‖ is the kernel's maximum, 4
    skip_tau: 1
figure: {columns: eps, x: steps, x_min: 10}
