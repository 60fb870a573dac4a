# Jin, Zhou and Zou (2021), Figure 4.1. c* is the step size of Tables 1-3 at ν = 1.
title: SGD on exact data saturates unless c₀ is small (ν = 1)
problem: [phillips, gravity, shaw]
nu: 1
eps: 0
engine: exact
methods:
  - id: alpha0_large
    label: c₀ = min(c, nc*)
    panel: α = 0
    method: sgd
    alpha: 0
    c0: {phillips: c, gravity: c/30, shaw: c}
    stop: &whole {rule: fixed, epochs: 9e5}
  - id: alpha0_10x
    label: c₀ = 10c*
    panel: α = 0
    method: sgd
    alpha: 0
    c0: {phillips: 10c/n, gravity: c/(3n), shaw: 20c/n}
    stop: *whole
  - id: alpha0_1x
    label: c₀ = c*
    panel: α = 0
    method: sgd
    alpha: 0
    c0: {phillips: c/n, gravity: c/(30n), shaw: 2c/n}
    stop: *whole
  - id: alpha0_tenth
    label: c₀ = c*/10
    panel: α = 0
    method: sgd
    alpha: 0
    c0: {phillips: c/(10n), gravity: c/(300n), shaw: c/(5n)}
    stop: *whole
  - id: alpha0.1_large
    label: c₀ = min(c, nc*)
    panel: α = 0.1
    method: sgd
    alpha: 0.1
    c0: {phillips: c, gravity: c/10, shaw: c}
    stop: *whole
  - id: alpha0.1_10x
    label: c₀ = 10c*
    panel: α = 0.1
    method: sgd
    alpha: 0.1
    c0: {phillips: 10c/n, gravity: c/n, shaw: 40c/n}
    stop: *whole
  - id: alpha0.1_1x
    label: c₀ = c*
    panel: α = 0.1
    method: sgd
    alpha: 0.1
    c0: {phillips: c/n, gravity: c/(10n), shaw: 4c/n}
    stop: *whole
  - id: alpha0.1_tenth
    label: c₀ = c*/10
    panel: α = 0.1
    method: sgd
    alpha: 0.1
    c0: {phillips: c/(10n), gravity: c/(100n), shaw: 2c/(5n)}
    stop: *whole
figure:
  rows: panel
  columns: problem
  x_min: 1e-2
  slopes:  # the saturated rate k^-(1-α), and the optimal rate k^-2ν(1-α)
    - {power: -1, along: alpha0_large, span: [1, 1e2], offset: 0.02}
    - {power: -2, along: alpha0_tenth, span: [5e2, 2e4], offset: 60}
    - {power: -0.9, along: alpha0.1_large, span: [1, 1e2], offset: 0.02}
    - {power: -1.8, along: alpha0.1_tenth, span: [5e2, 2e4], offset: 60}
