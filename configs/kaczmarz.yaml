# The usual experiment on Kaczmarz methods: steps and epochs until ‖x − x†‖²/‖x†‖² ≤ 1e-12, on consistent systems.
# Each of the 10 trials has a new standard normal solution.
# The best relaxations ω were chosen with hindsight from 1, 1.1, …, 1.7, on the same matrices with five other solutions.
# No set-up is counted: neither the SVDs of block Kaczmarz's blocks, nor greedy Kaczmarz's AAᵀ.
title: Steps and epochs k to a relative squared error of 1e-12, on Gaussian matrices with 1000 rows
problem: {name: gaussian, rows: 1000, n: [100, 300], solution: random}
eps: 0
noise: {draws: 10}
error: relative_squared
runs: 1
max_epochs: 200
methods:
  - &cyclic
    id: cyclic
    label: cyclic
    panel: ω = 1
    method: kaczmarz
    stop: {rule: tolerance, error: 1e-12}
    columns: [steps_pm, k]
  - &randomised {<<: *cyclic, id: randomised, label: randomised, sampler: row_norm}
  - &block {<<: *cyclic, id: block, label: block, method: block_kaczmarz, batch: 20, sampler: shuffle}
  - &greedy {<<: *cyclic, id: greedy, label: greedy, method: greedy_kaczmarz, gram: true}
  - &extended {<<: *cyclic, id: extended, label: extended, method: extended_kaczmarz}
  - {<<: *cyclic, id: cyclic_relaxed, panel: &best best ω, mu0: {n: {100: 1, 300: 1.3}}}
  - {<<: *randomised, id: randomised_relaxed, panel: *best, mu0: {n: {100: 1.1, 300: 1.4}}}
  - {<<: *block, id: block_relaxed, panel: *best, c0: {n: {100: 1, 300: 1.2}}}
  - {<<: *greedy, id: greedy_relaxed, panel: *best, c0: {n: {100: 1.1, 300: 1.4}}}
  - {<<: *extended, id: extended_relaxed, panel: *best, c0: {n: {100: 1.2, 300: 1.5}}}
table:
  methods: rows
  hide: [problem, nu, eps]
  k_decimals: 1
  label: tab:kaczmarz
  note: ω is the relaxation. A block has 20 rows, and greedy Kaczmarz stores its Gram matrix.
figure: {rows: panel, columns: n, xscale: linear, letters: true, width: 7}
