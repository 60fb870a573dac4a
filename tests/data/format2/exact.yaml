title: The exact engine
problem: {name: gravity, n: 16}
eps: 5e-2
engine: exact
methods: [{method: sgd, c0: c/4, stop: {rule: fixed, epochs: 5}}]
