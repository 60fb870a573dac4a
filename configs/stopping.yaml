# Each rule's error over 20 noise draws. `ratio` is the median of its error over the oracle's on the same draw
# and the same row indices, `worst` the largest, and `failed` counts the draws on which it never stopped.
title: The error of each stopping rule over the oracle's, the smallest on the same path
problem: [phillips, gravity, shaw]
nu: [0, 1]
eps: [1e-2, 5e-2]
noise: {draws: 20}
error: relative
runs: 1
max_epochs: 1e5
methods:
  - &sgd {id: sgd_oracle, panel: SGD, label: oracle, method: sgd, max_epochs: 1e4}
  - {<<: *sgd, id: sgd_discrepancy, label: discrepancy, stop: discrepancy, versus: sgd_oracle,
     columns: &rule [k, ratio, worst_ratio, failures]}
  - {<<: *sgd, id: sgd_quasi, label: quasi-optimality, stop: quasi_optimality, versus: sgd_oracle,
     columns: *rule}
  - {<<: *sgd, id: sgd_gcv, label: GCV, stop: gcv, versus: sgd_oracle, columns: *rule}
  - &landweber {id: landweber_oracle, panel: Landweber, label: oracle, method: landweber}
  - {<<: *landweber, id: landweber_discrepancy, label: discrepancy, stop: discrepancy, versus: landweber_oracle,
     columns: *rule}
  - {<<: *landweber, id: landweber_quasi, label: quasi-optimality, stop: quasi_optimality, versus: landweber_oracle,
     columns: *rule}
  - {<<: *landweber, id: landweber_gcv, label: GCV, stop: gcv, versus: landweber_oracle, columns: *rule}
  - &cgls {id: cgls_oracle, panel: CGLS, label: oracle, method: cgls, max_epochs: 200, reorthogonalise: true}
  - {<<: *cgls, id: cgls_discrepancy, label: discrepancy, stop: discrepancy, versus: cgls_oracle,
     columns: *rule}
  - {<<: *cgls, id: cgls_quasi, label: quasi-optimality, stop: quasi_optimality, versus: cgls_oracle,
     columns: *rule}
  - {<<: *cgls, id: cgls_gcv, label: GCV, stop: gcv, versus: cgls_oracle, columns: *rule}
table: {k_decimals: 1}
figure: {show: ratio, rows: panel, columns: problem, y_max: 30}
