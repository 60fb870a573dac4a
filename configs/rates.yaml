# Each method's smallest error against the noise level. The grey line is the order-optimal rate δ^(2ν/(1 + 2ν)), an
# upper bound that the papers prove for SGD with a small step on Ã = UᵀA, and for SVRG up to ν = 1/2.
title: Rates on gravity, beside the optimal rate 2ν/(1 + 2ν)
problem: {name: gravity, n: 200}
nu: [0.5, 1, 2]
eps: [1e-4, 1e-3, 1e-2, 1e-1]
noise: {draws: 3}
error: relative
runs: 4
methods:
  - {id: sgd_large, label: SGD (c₀ = c/2), method: sgd, c0: c/2}
  - {id: sgd_small, label: SGD (c₀ = c/(10n)), method: sgd, c0: c/(10n)}
  - {method: svrg, label: SVRG (c₀ = c/4), c0: c/4}
  - {method: landweber, label: Landweber}
figure:
  x: delta
  slopes: {power: 2nu/(1+2nu), along: landweber, offset: 0.4}
