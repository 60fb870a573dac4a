# Jin and Zhou (arXiv:2510.14759v2), Figure 4.2. For rSVRG*, c is 1/σ₁².
title: rSVRG on the rows of the truncated matrix, and on its singular triplets (ν = 0)
problem: [phillips, gravity, shaw]
nu: 0
eps: [1e-3, 5e-3, 1e-2, 5e-2]
error: relative
runs: 10
methods:
  - &rsvrg
    id: rsvrg
    label: rSVRG
    method: rsvrg
    c0: &step {phillips: c/4, gravity: c, shaw: c}
    M: 2n
    nu_e: {phillips: 0.25, gravity: 0.1, shaw: 0}
    c1: {phillips: 2, gravity: 1, shaw: 1.5}  # not in the paper: FITTED to its printed limits
    stop: &whole {rule: fixed, epochs: {phillips: 3e3, gravity: 5e3, shaw: 1e4}}
  - {<<: *rsvrg, id: rsvrg_star, label: rSVRG*, star: true}
  - {id: landweber_stop, label: LM's stop, method: landweber, stop: discrepancy}
table:
  note: rSVRG's constant c₁ is not printed in the paper. It is fitted here to the paper's limits.
figure: {rows: eps, columns: problem, mark: landweber_stop, x_min: 0.1}
