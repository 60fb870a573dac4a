# The field's methods at equal cost: an epoch is one pass over the entries of A.
# The noise is Poisson's, since OSEM needs counts. On the scan a block is one view. Neighbouring rows of phillips
# are too alike for that, so there SART is SIRT, OSEM is MLEM, and block Kaczmarz has single rows.
title: The error of ten methods over 100 epochs, with 2% Poisson noise
problem: [{name: phillips, n: 100}, {name: tomography, n: 32, angles: 45}]
eps: 2e-2
noise: {kind: poisson}
error: relative
runs: 5
max_epochs: 100
subspace: false  # at this size it would only add kernels to compile
methods:
  - {method: sgd, label: SGD, c0: &step {phillips: c/20, tomography: c/2}}
  - {method: loopless_svrg, label: loopless SVRG, c0: *step}
  - {method: nesterov, label: Nesterov}
  - {method: sart, label: SART, batch: &view {phillips: all, tomography: 45}, sampler: shuffle}
  - {method: osem, label: OSEM, batch: *view, sampler: shuffle}
  - {method: block_kaczmarz, label: block K., batch: &block {phillips: 1, tomography: 45}}
  - {method: extended_kaczmarz, label: extended K.}
  - {method: greedy_kaczmarz, label: greedy K.}
  - {method: coordinate_descent, label: coordinates}
  - {method: tv, label: TV, batch: *block, penalty: 0.1}  # on the scan, the best power of ten
table: {k_decimals: 1, bold: true, note: "K. stands for Kaczmarz."}
figure: {columns: problem, y_max: 2}
