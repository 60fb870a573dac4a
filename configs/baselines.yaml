# The field's methods at equal cost and under equal constraints. An epoch is one pass over the entries of A.
#
# Chosen with hindsight, on this draw of the noise and by the smallest error within the 100 epochs:
# - each c0, from 1, 0.3, 0.1, 0.03 and 0.01 times its unit (c, s, or 1 for a relaxation; for Nesterov, down to 0.1);
# - TV's penalty, from 1, 0.3, …, 0.003, at its default step;
# - the sampler of SGD and of loopless SVRG, from uniform and shuffle;
# - the epoch at which each error is reported.
#
# The noise is Poisson's, since OSEM needs counts. On the scan a block is one view. Neighbouring rows of phillips
# are too alike for that, so there SART is SIRT, OSEM is MLEM, and block Kaczmarz has single rows.
# OSEM keeps x ≥ 0 by itself, so it appears only under that constraint. Greedy Kaczmarz appears only without it,
# since its cheap form cannot follow a clipped x.
title: The error over 100 epochs, with 2% Poisson noise and steps that were chosen with hindsight
problem: [{name: phillips, n: 100}, {name: tomography, n: 32, angles: 45}]
eps: 2e-2
noise: {kind: poisson}
error: relative
runs: 5
max_epochs: 100
subspace: false  # at this size it would only add kernels to compile
methods:
  - &sgd
    {id: sgd, method: sgd, label: SGD, panel: &gradients gradient steps,
     sampler: shuffle, c0: {phillips: 0.1c, tomography: c}}
  - &svrg
    {id: loopless_svrg, method: loopless_svrg, label: loopless SVRG, panel: *gradients,
     sampler: {phillips: uniform, tomography: shuffle}, c0: {phillips: 0.1c, tomography: c}}
  - &nesterov
    {id: nesterov, method: nesterov, label: Nesterov, panel: *gradients, c0: {phillips: 0.1s, tomography: s}}
  - &sart
    {id: sart, method: sart, label: SART, panel: *gradients,
     sampler: shuffle, batch: {phillips: all, tomography: 45}, c0: 1}
  - &tv
    {id: tv, method: tv, label: TV, panel: *gradients,
     batch: &block {phillips: 1, tomography: 45}, penalty: {phillips: 0.03, tomography: 0.3}}

  - &block_kaczmarz
    {id: block_kaczmarz, method: block_kaczmarz, label: block Kaczmarz, panel: &projections projections,
     sampler: shuffle, batch: *block, c0: {phillips: 0.1, tomography: 0.3}}
  - &extended
    {id: extended_kaczmarz, method: extended_kaczmarz, label: extended Kaczmarz, panel: *projections,
     c0: {phillips: 0.03, tomography: 0.3}}
  - &coordinates
    {id: coordinate_descent, method: coordinate_descent, label: coordinate descent, panel: *projections,
     c0: {phillips: 0.01, tomography: 0.1}}
  - {id: greedy_kaczmarz, method: greedy_kaczmarz, label: greedy Kaczmarz, panel: *projections,
     gram: true, c0: {phillips: 0.01, tomography: 1}}

  - {<<: [&positive {panel: "gradient steps, x ≥ 0", bounds: [0, null]}, *sgd], id: sgd_positive, c0: 0.3c}
  - {<<: [*positive, *svrg], id: loopless_svrg_positive, sampler: uniform}
  - {<<: [*positive, *nesterov], id: nesterov_positive, c0: {phillips: 0.3s, tomography: s}}
  - {<<: [*positive, *sart], id: sart_positive, c0: {phillips: 1, tomography: 0.3}}
  - {<<: [*positive, *tv], id: tv_positive, penalty: {phillips: 0.003, tomography: 0.3}}
  - {<<: [*positive, *sart], id: osem, method: osem, label: OSEM, bounds: null, c0: {phillips: 1, tomography: 0.1}}

  - {<<: [&projected {panel: "projections, x ≥ 0", bounds: [0, null]}, *block_kaczmarz],
     id: block_kaczmarz_positive, c0: 0.3}
  - {<<: [*projected, *extended], id: extended_kaczmarz_positive}
  - {<<: [*projected, *coordinates], id: coordinate_descent_positive, c0: {phillips: 0.01, tomography: 1}}
table: {methods: rows, hide: [nu, eps], k_decimals: 1}
figure: {rows: panel, columns: problem, x_min: 0.1, y_max: 2, width: 7}
