# Format 1 printed this noise level with all its digits, and set these panels side by side.
problem: {name: shaw, n: 16}
eps: 0.0316227766
runs: 4
methods:
  - {method: sgd, c0: c/4, id: long, label: SGD, panel: long step}
  - {method: landweber, panel: long step}
  - {method: sgd, c0: c/8, id: short, label: SGD, panel: short step}
