# Jin, Zhou and Zou (2021), Figure 4.2. c* is the step size of Tables 1-3 at ν = 1.
title: SGD (α = 0) on noisy data, for four step sizes (ν = 1)
problem: [phillips, gravity, shaw]
nu: 1
eps: [1e-2, 5e-2]
engine: exact
methods:
  - id: c0_large
    label: c₀ = min(c, nc*)
    method: sgd
    c0: {phillips: c, gravity: c/30, shaw: c}
    stop: &whole {rule: fixed, epochs: 9e5}
  - id: c0_10x
    label: c₀ = 10c*
    method: sgd
    c0: {phillips: 10c/n, gravity: c/(3n), shaw: 20c/n}
    stop: *whole
  - id: c0_1x
    label: c₀ = c*
    method: sgd
    c0: {phillips: c/n, gravity: c/(30n), shaw: 2c/n}
    stop: *whole
  - id: c0_tenth
    label: c₀ = c*/10
    method: sgd
    c0: {phillips: c/(10n), gravity: c/(300n), shaw: c/(5n)}
    stop: *whole
figure: {rows: eps, columns: problem, x_min: 1e-2, y_max: 1e3}
