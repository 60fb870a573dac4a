# Jin, Zhou and Zou (2021), Table 3. The error is E‖x_k − x†‖² at its minimum over k.
title: SGD and Landweber on s-shaw
problem: {name: shaw, n: 1000}
nu: [0, 1, 2, 4]
eps: [1e-3, 5e-3, 1e-2, 5e-2]
noise: {kind: gaussian, generator: matlab, seed: 0}
error: squared
runs: 100
max_epochs: 9e5
published: published/table3.csv
methods:
  - id: sgd_alpha0
    label: SGD (α = 0)
    method: sgd
    alpha: 0
    c0: {0: c, 1: 2c/n, 2: 2c/n, 4: c/(30n)}
    columns: [c0, error, k]
  - id: sgd_alpha0.1
    label: SGD (α = 0.1)
    method: sgd
    alpha: 0.1
    c0: {0: 2c, 1: 4c/n, 2: 4c/n, 4: c/(10n)}
    columns: [c0, error, k]
  - {method: landweber, label: LM}
figure: {x_min: 0.5}
