# Jin, Zhou and Zou (2021) ask whether some schedule of steps is both fast and free of saturation.
# Each point is one schedule's smallest expected error, and the epochs that it takes. k counts single steps.
title: For the same error, a rising step takes the fewest epochs of four schedules (ν = 2, ε = 1e-2)
problem: [phillips, gravity, shaw]
nu: 2
eps: 1e-2
engine: exact
max_epochs: 3e4
methods:
  - &sgd
    id: constant
    panel: constant
    label: SGD
    method: sgd
    sweep: {step: [c/10, c/100, c/n, c/(10n), c/(30n)]}
    versus: landweber
    columns: [error, k, ratio]
  - <<: *sgd
    id: decaying
    panel: decaying
    sweep: {step: [c * k^-0.3, c/10 * k^-0.3, c/100 * k^-0.3, c/n * k^-0.3]}
  - <<: *sgd
    id: stagewise  # halved after 9, 99, 999, … epochs
    panel: stagewise
    sweep:
      step:
        - c/100 * 2^-floor(log10(1 + k/n))
        - c/n * 2^-floor(log10(1 + k/n))
        - c/(10n) * 2^-floor(log10(1 + k/n))
  - <<: *sgd
    id: rising
    panel: rising
    sweep: {step: ["c * min(1, k/1e4)", "c * min(1, k/1e6)", "c * min(1, k/1e8)", "c * min(1, k/1e10)"]}
  - {method: landweber, label: Landweber, columns: []}
table: {note: "ratio: to the smallest error of Landweber's method."}
figure: {curves: false, columns: problem}
