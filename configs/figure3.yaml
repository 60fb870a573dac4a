# Jin, Zhou and Zou (2021), Figure 4.3, with the step sizes of Tables 1-3.
title: SGD (α = 0) with A and with Ã = UᵀA (ν = 1)
problem: [phillips, gravity, shaw]
nu: 1
eps: [0, 1e-3, 5e-2]
engine: exact
methods:
  - &sgd
    id: sgd
    label: SGD with A
    method: sgd
    c0: {phillips: c/n, gravity: c/(30n), shaw: 2c/n}
    stop: {rule: fixed, epochs: 9e5}
  - {<<: *sgd, id: sgd_rotated, label: SGD with Ã, rotated: true}
figure: {rows: eps, columns: problem, x_min: 1e-1, y_max: 1e3}
