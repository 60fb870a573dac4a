# Jin, Zhou and Zou (2021), Table 4. With A = UΣVᵀ, the system Ã = UᵀA has orthogonal rows.
title: SGD (α = 0) on s-phillips, with A and with Ã
problem: {name: phillips, n: 1000}
nu: [0, 1, 2, 4]
eps: [1e-3, 5e-3, 1e-2, 5e-2]
noise: {kind: gaussian, generator: matlab, seed: 0}
error: squared
runs: 100
max_epochs: 9e5
published: published/table4.csv
methods:
  - id: sgd
    label: SGD with A
    method: sgd
    c0: {0: 4c/n, 1: c/n, 2: c/(30n), 4: c/(30n)}
  - id: sgd_rotated
    label: SGD with Ã
    method: sgd
    rotated: true
    c0: {0: 4c/n, 1: c/n, 2: c/(30n), 4: c/(30n)}
table: {shared_c0: true}
figure: {x_min: 0.5}
