# Jin, Zhou and Zou (2021), Figure 4.1. c* is the step size of Tables 1-3 at ν = 1.
title: On exact data, a small c₀ only delays the saturation of SGD (ν = 1)
problem: [phillips, gravity, shaw]
nu: 1
eps: 0
engine: exact
methods:
  - &sgd
    id: alpha{alpha}_large
    label: c₀ = min(c, nc*)
    panel: α = {alpha}
    method: sgd
    sweep: {alpha: [0, 0.1]}
    c0: {phillips: c, gravity: {alpha: {0: c/30, 0.1: c/10}}, shaw: c}
    stop: {rule: fixed, epochs: 9e5}
  - <<: *sgd
    id: alpha{alpha}_10x
    label: c₀ = 10c*
    c0: {phillips: 10c/n, gravity: {alpha: {0: c/(3n), 0.1: c/n}}, shaw: {alpha: {0: 20c/n, 0.1: 40c/n}}}
  - <<: *sgd
    id: alpha{alpha}_1x
    label: c₀ = c*
    c0: {phillips: c/n, gravity: {alpha: {0: c/(30n), 0.1: c/(10n)}}, shaw: {alpha: {0: 2c/n, 0.1: 4c/n}}}
  - <<: *sgd
    id: alpha{alpha}_tenth
    label: c₀ = c*/10
    c0: {phillips: c/(10n), gravity: {alpha: {0: c/(300n), 0.1: c/(100n)}}, shaw: {alpha: {0: c/(5n), 0.1: 2c/(5n)}}}
figure:
  rows: panel
  columns: problem
  x_min: 1e-2
  slopes:  # the saturated rate k^-(1-α), and the optimal rate k^-2ν(1-α)
    - {power: -1, along: alpha0_large, span: [1, 1e2], offset: 0.02}
    - {power: -2, along: alpha0_tenth, span: [5e2, 2e4], offset: 60}
    - {power: -0.9, along: alpha0.1_large, span: [1, 1e2], offset: 0.02}
    - {power: -1.8, along: alpha0.1_tenth, span: [5e2, 2e4], offset: 60}
