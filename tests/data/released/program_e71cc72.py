"""A user's program, as it was written for e71cc72. Never edit it: it must go on printing program_e71cc72.json."""

import json

import numpy as np
import pandas as pd
import scipy

import sgdip


@sgdip.register_method("preconditioned")
class Preconditioned(sgdip.RowAction):
    """It has constants and a cost of its own, and a field with a name that later releases may want."""

    batch: int = 4
    gram: float = 1.0

    @sgdip.once
    def L(self, A):
        n = A.shape[1]
        return scipy.sparse.diags([0.25, 0.5, 0.25], [-1, 0, 1], shape=(n, n)).tocsr()

    @sgdip.per_block
    def G(self, A, gram):
        return np.linalg.inv(A @ A.T + gram * np.eye(A.shape[0]))

    @sgdip.cost
    def passes(self):
        return 0.25

    def update(self, x, A, y, L, G):
        return x + L @ (A.T @ (G @ (y - A @ x)))


@sgdip.register_method("motzkin")
class Motzkin(sgdip.RowAction):
    """It takes the best of a few rows that it draws itself."""

    batch: str = "all"
    rows: int = 3

    @sgdip.cost
    def passes(self):
        return 0.125

    def update(self, x, A, y, rng, rows):
        sample = rng.choice(len(y), size=rows, replace=False)
        r = y[sample] - A[sample] @ x
        best = np.argmax(abs(r))
        a = A[sample[best]]
        return x + r[best] / (a @ a) * a


@sgdip.register_method("averaged")
class Averaged(sgdip.RowAction):
    batch: str = "all"

    @sgdip.cost
    def passes(self):
        return 0.125

    def update(self, x, A, y, rng):
        sample = rng.integers(len(y), size=2) if rng.random() < 0.5 else rng.choice(len(y), 2)
        block = A[sample]
        return x + block.T @ (y[sample] - block @ x) / np.sum(block**2)


@sgdip.register_method("dithered")
class Dithered(sgdip.RowAction):
    def update(self, x, a, y, eta, rng, k):
        return x - eta * (a @ x - y) * rng.uniform(0.5, 1.5) * a + rng.normal(0, 0.01) / k


@sgdip.register_method("median")
class Median(sgdip.RowAction):
    """It cannot be compiled."""

    def update(self, x, A, y, eta):
        return scipy.ndimage.median_filter(np.asarray(x - eta * A.T @ (A @ x - y)), size=3)


@sgdip.register_method("steepest")
class Steepest(sgdip.Method):
    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        while True:
            g = A.T @ (A @ x - y)
            x = x - 0.5 * (g @ g) / np.sum((A @ g) ** 2) * g
            yield x


@sgdip.register_method("stagewise")
class Stagewise(sgdip.SGD):
    def step_sizes(self, c0, k, n):
        return c0 / 2 ** np.searchsorted([2 * n, 5 * n], k)


@sgdip.register_mirror("box")
class Box(sgdip.Mirror):
    def primal(self, xi, weights):
        return np.clip(xi, 0, 1)


# Later releases may have a stop, a measure and a problem of these names.
@sgdip.register_stop("tolerance")
def tolerance(residual, delta, factor=2, memory=None):
    assert memory is None
    return residual <= factor * delta


@sgdip.register_stop("hanke_raus")
def hanke_raus(residual, k):
    return np.sqrt(k) * residual


@sgdip.register_measure("steps")
def steps(x):
    return np.abs(np.diff(x)).sum()


@sgdip.register_problem("gaussian")
def gaussian(n, rows=0.1):
    t = np.linspace(0, 1, n)
    return np.exp(-(((t[:, None] - t) / rows) ** 2)) / 4, np.sin(np.pi * t) ** 2


fixed = {"rule": "fixed", "epochs": 8}
methods = [
    {"method": "preconditioned", "sweep": {"gram": [0.1, 1]}, "stop": fixed},
    {"method": "motzkin", "stop": fixed},
    {"method": "averaged", "stop": fixed},
    {"method": "dithered", "c0": "c/2", "stop": fixed},
    {"method": "median", "c0": "c/2", "stop": fixed},
    {"method": "steepest", "stop": "hanke_raus", "max_epochs": 200},
    {"method": "stagewise", "c0": "c", "stop": fixed, "versus": "cgls", "columns": ["error_pm", "steps", "ratio"]},
    {"method": "heavy_ball", "mirror": "box", "stop": fixed},
    {"method": "sgd", "tune": {"c0": ["c", "c/4", "c/64"]}, "stop": "tolerance"},
    {"method": "landweber", "stop": {"rule": "tolerance"}},
    {"method": "greedy_kaczmarz", "stop": fixed},
    {"method": "cgls", "stop": "discrepancy"},
]
study = {
    "title": "From $5 to $10",
    "problem": {"name": "gaussian", "n": 24},
    "eps": 0.05,
    "noise": {"draws": 2},
    "runs": 3,
    "max_epochs": 500,
    "measures": ["steps", "bias"],
    "methods": methods,
    "figure": {"show": "steps"},
}
result = sgdip.run(study, out="stored", jobs=1)
stored, as_csv = sgdip.Result.read("stored"), pd.read_csv("stored/table.csv")
reported = ("error", "stderr", "k", "steps_per_epoch", "steps", "bias", "ratio", "delta", "c0_value")
numbers = {column: as_csv[column].fillna(-1).tolist() for column in reported}
numbers |= {"runs": result.runs["error"].tolist(), "iterate": result.iterate("motzkin").tolist()}
numbers |= {"curve": result.curves.query("id == 'cgls' and k <= 2")["steps"].tolist()}

data = sgdip.problem({"name": "gaussian", "n": 24}, nu=1, eps=0.02)
by_stop = sgdip.solve(data.A, data.y, "landweber", stop="tolerance", noise_level=data.delta)
by_rule = sgdip.solve(data.A, data.y, "motzkin", rows=5, stop="fixed", epochs=4, seed=3)
scan = sgdip.problem({"name": "tomography", "n": 6, "angles": 9}, eps=0.02)
on_sparse = sgdip.solve(scan.A, scan.y, "sart", bounds=[0, None], stop="fixed", epochs=5)
numbers |= {"stop": [by_stop.k, by_stop.residual], "rule": by_rule.x.tolist(), "sparse": on_sparse.x.tolist()}

words = {
    "ids": stored.table["id"].tolist(),
    "c0": stored.table["c0"].tolist(),
    "statuses": [*stored.table["status"], by_stop.status, by_rule.status, on_sparse.status],
}
columns = {name: list(getattr(stored, name).columns) for name in ("table", "runs", "curves")}
print(json.dumps({"numbers": numbers, "words": words, "columns": columns}))
