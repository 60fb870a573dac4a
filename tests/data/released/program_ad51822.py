"""A user's program, as it was written for ad51822. Never edit it: it must go on printing program_ad51822.json."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import scipy

import sgdip


@sgdip.register_method("nesterov")
class Momentum(sgdip.RowAction):
    """Its fields, state and helper have names that later releases may want."""

    sampler: str = "shuffle"
    batch: int = 2
    delta: float = 0.5
    rng: float = 0.9
    penalty: str = "1/sqrt(k)"

    def once(self, x):
        return self.rng * x

    def initial_state(self, x):
        return {"weights": 0 * x, "shape": 0.0}

    def update(self, x, weights, shape, A, y, eta, delta, penalty):
        weights = delta * self.once(weights) + A.T @ (A @ x - y)
        return {"x": x - eta * penalty * weights, "weights": weights, "shape": shape + 1}


@sgdip.register_method("anchored")
class Anchored(sgdip.RowAction):
    M: str = "2n"

    def initial_state(self, x):
        return {"anchor": x, "g": 0 * x, "total": 0 * x}

    def full_pass(self, x, A, y, n):
        return {"anchor": x, "g": A.T @ (A @ x - y) / n}

    def update(self, x, anchor, g, total, a, eta):
        x = x - eta * (a @ (x - anchor) * a + g)
        return {"x": x, "total": total + x}

    def output(self, x, total, k):
        return (total + x) / (k + 1)


@sgdip.register_method("table")
class Table(sgdip.RowAction):
    def initial_state(self, x, y):
        return {"last": 0 * y, "mean": 0 * x}

    def update(self, x, last, mean, A, y, eta, n, norm):
        r = A @ x - y
        change = A.T @ (r - last)
        step = eta * (change + mean)
        if np.linalg.norm(step) > 0.05 / norm:
            step = step / 2
        return {"x": np.maximum(x - step, 0), "last": r, "mean": mean + change / n}


@sgdip.register_method("sorted")
class Sorted(sgdip.RowAction):
    def update(self, x, A, y, eta):
        return np.sort(x - eta * A.T @ (A @ x - y))


fixed = {"rule": "fixed", "epochs": 20}
study = {"problem": {"name": "shaw", "n": 24}, "nu": 1, "eps": 0.05, "runs": 4, "subspace": False}
methods = [
    {"method": "nesterov", "c0": "c/2", "sweep": {"delta": [0.3, 0.6]}, "stop": fixed},
    {"method": "anchored", "c0": "c/4", "x0": 0.1, "stop": fixed},
    {"method": "table", "c0": "c/4", "batch": 3, "stop": {"rule": "discrepancy", "tau": 1.5}},
    {"method": "sgd", "step": "c/k^0.3", "minibatch": 2, "average": True, "bounds": [0, 1], "stop": fixed},
    {"method": "saga", "stop": "gcv"},
    {"method": "kaczmarz", "stop": fixed},
    {"method": "tikhonov", "stop": "quasi_optimality"},
    {"method": "tsvd"},
    {"method": "cgls", "stop": "discrepancy"},
]
result = sgdip.run(study | {"noise": {"kind": "uniform", "draws": 2}, "methods": methods}, out="stored")
stored, as_csv = sgdip.Result.read("stored"), pd.read_csv("stored/table.csv")
by_numpy = sgdip.run(study | {"methods": {"method": "sorted", "stop": fixed}}, engine="numpy")
numbers = {column: as_csv[column].fillna(-1).tolist() for column in ("error", "stderr", "k", "steps_per_epoch")}
numbers |= {"runs": result.runs["error"].tolist(), "sorted": by_numpy.table["error"].tolist()}

data = sgdip.problem({"name": "tomography", "n": 8, "angles": 12}, eps=0.02)
solved = sgdip.solve(data.A, data.y, "nesterov", c0="c", delta=0.4, rng=0.8, stop="fixed", epochs=5, seed=2)
operator = scipy.sparse.linalg.aslinearoperator(data.A)
by_cgls = sgdip.solve(operator, data.y, "cgls", noise_level=data.delta)
np.savez("system.npz", A=data.A.toarray(), b=data.y)
words = (
    "solve system.npz --method sgd --c0 c/2 --batch 4 --nonnegative --shape 8x8 --stop fixed --epochs 9 --out solved"
)
subprocess.run([sys.executable, "-m", "sgdip", *words.split()], check=True, capture_output=True)
numbers |= {"x": solved.x.tolist(), "cgls": [by_cgls.k, by_cgls.residual], "command": np.load("solved/x.npy").tolist()}
words = {"ids": stored.table["id"].tolist(), "statuses": [*stored.table["status"], solved.status, by_cgls.status]}
columns = {name: list(getattr(stored, name).columns) for name in ("table", "runs", "curves")}
print(json.dumps({"numbers": numbers, "words": words, "columns": columns}))
