# Jin, Zhou and Zou (2021), Table 2. The error is E‖x_k − x†‖² at its minimum over k.
title: SGD and Landweber on s-gravity
problem: {name: gravity, n: 1000}
nu: [0, 1, 2, 4]
eps: [1e-3, 5e-3, 1e-2, 5e-2]
noise: {kind: gaussian, generator: matlab, seed: 0}
error: squared
runs: 100
max_epochs: 9e5
published: published/table2.csv
methods:
  - id: sgd_alpha0
    label: SGD (α = 0)
    method: sgd
    alpha: 0
    c0: {0: c/20, 1: c/(30n), 2: c/(50n), 4: c/(60n)}
    columns: [c0, error, k]
  - id: sgd_alpha0.1
    label: SGD (α = 0.1)
    method: sgd
    alpha: 0.1
    c0: {0: c/10, 1: c/(10n), 2: c/(20n), 4: c/(30n)}
    columns: [c0, error, k]
  - {method: landweber, label: LM}
figure: {x_min: 0.5}
