"""A user's program, as it was written for 101873d. Never edit it: it must go on printing program_101873d.json."""

import json

import numpy as np

import sgdip


@sgdip.register_method("saga")
class ProjectedSGD(sgdip.Method):
    draws_rows = True
    step: float = 0.1
    bounds: float = 0.0

    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        for i in rows:
            x = np.maximum(x - self.step * (A[i] @ x - y[i]) * A[i], self.bounds)
            yield x


@sgdip.register_method("tikhonov")
class Richardson(sgdip.Method):
    x0: float = 1.0

    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        while True:
            x = x + self.x0 * A.T @ (y - A @ x)
            yield x


@sgdip.register_method("stagewise")
class Stagewise(sgdip.SGD):
    step: float = 2
    x0: float = 1
    bounds: tuple[float, float] = (0.1, 1)
    average: float = 1
    sweep: float = 1

    def step_sizes(self, c0, k, n):
        stage = np.floor(np.log2(1 + (k - 1) / (self.x0 * self.sweep * n)))
        return self.average * c0 * np.clip(self.step**-stage, *self.bounds)


@sgdip.register_mirror("box")
class Box(sgdip.Mirror):
    def primal(self, xi, weights):
        return np.clip(xi, 0, 0.8)


@sgdip.register_mirror("monotone")
class Monotone(sgdip.Mirror):
    def primal(self, xi, weights):
        return np.sort(xi, axis=-1)


@sgdip.register_problem("tomography")
def integration(n):
    return np.tril(np.ones((n, n))) / n, np.sin(np.linspace(0, np.pi, n))


@sgdip.register_problem("weighted", weighted=True)
def weighted(n):
    t, weights = np.linspace(0, 1, n), np.linspace(1, 2, n) / n
    return np.exp(-10 * np.subtract.outer(t, t) ** 2) * weights, t**2, weights


stop = {"rule": "fixed", "epochs": 30}
methods = [
    {"method": "saga", "step": 0.5, "bounds": 0.05},
    {"method": "tikhonov", "x0": 0.02},
    {"method": "stagewise", "c0": "c/2", "step": 3, "x0": 0.5, "bounds": [0.2, 0.9], "average": 0.7, "sweep": 2},
    {"method": "heavy_ball", "id": "box", "mirror": "box", "mu0": 0.5},
    {"method": "heavy_ball", "id": "monotone", "mirror": "monotone", "mu0": 0.5},
]
config = {"problem": [{"name": "tomography", "n": 30}, {"name": "weighted", "n": 20}], "eps": 0.05, "runs": 5}
table = sgdip.run(config | {"methods": [method | {"stop": stop} for method in methods]}).table
exact = sgdip.run(config | {"methods": methods[2] | {"stop": stop}}, engine="exact").table
A, x = integration(12)
solved = sgdip.solve(A, A @ x, "stagewise", c0="c/2", step=3, x0=0.5, bounds=[0.2, 0.9], stop="fixed", epochs=7, seed=3)
sampled = {column: table[column].tolist() for column in ("error", "stderr", "k", "rank")}
print(json.dumps({"sampled": sampled | {"x": solved.x.tolist()}, "exact": exact["error"].tolist()}))
