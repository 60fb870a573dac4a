# Five methods on a scan of the Shepp-Logan head, with and without x ≥ 0.
# CGLS cannot keep to a bound. The heavy-ball method keeps to it by its mirror map, as in its paper.
title: Tomography with 2% noise, stopped by the discrepancy principle
problem: {name: tomography, n: 64, angles: 90}
eps: 2e-2
noise: {scale: norm}
error: relative
runs: 10
max_epochs: 300
methods:
  - &sgd {id: sgd, label: SGD, panel: no constraint, method: sgd, c0: c/2, stop: discrepancy}
  - &svrg {<<: *sgd, id: svrg, label: SVRG, method: svrg}
  - &saga {<<: *sgd, id: saga, label: SAGA, method: saga}
  - &heavy_ball {<<: *sgd, id: heavy_ball, label: heavy ball, method: heavy_ball}
  - {id: cgls, label: CGLS, panel: no constraint, method: cgls, stop: discrepancy}
  - {<<: *sgd, id: sgd_positive, panel: x ≥ 0, bounds: [0, null]}
  - {<<: *svrg, id: svrg_positive, panel: x ≥ 0, bounds: [0, null]}
  - {<<: *saga, id: saga_positive, panel: x ≥ 0, bounds: [0, null]}
  - {<<: *heavy_ball, id: heavy_ball_positive, panel: x ≥ 0, mirror: nonnegative}
table: {k_decimals: 1}
figure: {show: solution}
