"""The defaults of `sgdip solve`: their errors, their speed beside ASTRA's SART, and their results on measured data.

    python benchmarks/solve.py [sart] [astra] [errors] [--measured FOLDER]

Without arguments, the first three parts run. FOLDER holds other people's data, which are not part of the project:
WELL1850 of the Harwell-Boeing collection, ILLC1033 of the SuiteSparse Matrix Collection, an NMR decay of
rserial/flintpy, and a frame of diogoff/isttok-tomography. On the first three, `sgd` should say that it has not
converged. The last has 32 chords for 225 pixels, and `solve` should doubt its stop.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
from common import show

import sgdip
from sgdip.common.libraries import single_blas_thread
from sgdip.formats.read import read_matrix, read_vector

CLASSIC = ["phillips", "gravity", "shaw", "baart", "deriv2", "foxgood", "heat", "wing"]
PROBLEMS = [*({"name": name, "n": 500} for name in CLASSIC), {"name": "tomography", "n": 64}]
LEVELS = [1e-3, 1e-2, 5e-2]
DRAWS = {"cgls": 10, "sgd": 3}
FIRST_SEED = 1_000_000  # no constant of sgdip was chosen on these draws


def error_of(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def timed(work):
    """Return the result of `work()`, and the CPU seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def against_the_best(method, problem, eps, seed):
    """Return the default's error over the oracle's on the same path, its CPU seconds, and whether it was doubted."""
    noise = {"generator": "numpy", "seed": seed}
    data = sgdip.problem(problem, eps=eps, noise=noise)
    found, seconds = timed(lambda: sgdip.solve(data.A, data.y, method))
    entry = {"method": method, **found.info["parameters"], "max_epochs": 30_000 if method == "sgd" else 2000}
    config = {"problem": problem, "eps": eps, "noise": noise, "runs": 1, "error": "relative", "methods": entry}
    best = sgdip.run(config, jobs=1, force=True).table["error"][0]  # within about as many epochs as `solve` may take
    error = error_of(found.x, data.x)
    return error / min(best, error), seconds, bool(found.doubts)


def errors():
    rows = []
    seeds = itertools.count(FIRST_SEED)
    for method, draws in DRAWS.items():
        cases = list(itertools.product(PROBLEMS, LEVELS, range(draws)))
        results = [against_the_best(method, problem, eps, next(seeds)) for problem, eps, _ in cases]
        ratios, seconds, doubted = np.transpose(results)
        problem, eps, _ = cases[ratios.argmax()]
        worst = f"{problem['name']}, ε = {eps:g}"
        rows.append([method, len(cases), *np.quantile(ratios, [0.5, 0.9, 1]), worst, doubted.sum(), np.median(seconds)])
    show(rows, "method", "cases", "median", "90th percentile", "worst", "at", "doubted", "median s")


def sart(y, n, angles, sweeps):
    """ASTRA's SART on the CPU, with x ≥ 0 and the views in random order. Yields x and the seconds after each sweep."""
    import astra

    sinogram = y.reshape(angles, -1)
    image = astra.create_vol_geom(n, n)
    rays = astra.create_proj_geom("parallel", 1.0, sinogram.shape[1], np.arange(angles) * np.pi / angles)
    config = astra.astra_dict("SART") | {
        "ProjectorId": astra.create_projector("line", rays, image),
        "ProjectionDataId": astra.data2d.create("-sino", rays, sinogram),
        "ReconstructionDataId": astra.data2d.create("-vol", image),
        "option": {"MinConstraint": 0, "ProjectionOrder": "random"},
    }
    algorithm = astra.algorithm.create(config)
    total = 0
    for _ in range(sweeps):
        total += timed(lambda: astra.algorithm.run(algorithm, angles))[1]
        yield astra.data2d.get(config["ReconstructionDataId"]).ravel(order="F"), total


def beside_astra(n=128, angles=180):
    """Both are stopped with hindsight: SART at its best sweep, and SGD at the first epoch that is as good."""
    problem = {"name": "tomography", "n": n, "angles": angles}
    noise = {"scale": "norm", "seed": FIRST_SEED}
    data, building = timed(lambda: sgdip.problem(problem, eps=0.01, noise=noise))
    sweeps = [(error_of(x, data.x), k, seconds) for k, (x, seconds) in enumerate(sart(data.y, n, angles, 16), 1)]

    def ours(**options):
        found, seconds = timed(lambda: sgdip.solve(data.A, data.y, **options))
        return error_of(found.x, data.x), found.k, seconds

    positive = {"bounds": [0, None]}
    default = ours(**positive)  # first, so that it pays for the compilation
    epochs = [ours(**positive, stop="fixed", epochs=k) for k in range(1, 17)]
    rows = []
    for name, sweep in (("4 sweeps", sweeps[3]), ("its best", min(sweeps))):
        rows.append([f"ASTRA's SART, x ≥ 0, {name}", *sweep])
        as_good = next((row for row in epochs if row[0] <= sweep[0]), [None] * 3)
        rows.append(["sgd, x ≥ 0, as good as that", *as_good])
    rows += [
        ["sgd, x ≥ 0, the default stop, with compiling", *default],
        ["sgd, x ≥ 0, noise level 1%", *ours(**positive, noise_level="1%")],
        ["sgd, all defaults", *ours()],
        ["cgls, the default stop", *ours(method="cgls")],
        ["building the matrix, which ASTRA does not need", None, None, building],
    ]
    show(rows, f"{n}×{n}, 1% noise", "relative error", "epochs", "CPU s")


def equals_astra(n=64, angles=90, sweeps=5):
    """On ASTRA's own matrix, our `sart` takes the steps of its SIRT and SART. ASTRA computes in single precision."""
    import astra

    image = astra.create_vol_geom(n, n)
    rays = round(1.5 * n)
    views = astra.create_proj_geom("parallel", 1.0, rays, np.arange(angles) * np.pi / angles)
    projector = astra.create_projector("line", views, image)
    A = astra.matrix.get(astra.projector.matrix(projector))
    y = A @ sgdip.problem({"name": "tomography", "n": n}).x
    rows = []
    for name, batch, steps in (("SIRT", "all", sweeps), ("SART", rays, sweeps * angles)):
        config = astra.astra_dict(name) | {
            "ProjectorId": projector,
            "ProjectionDataId": astra.data2d.create("-sino", views, y.reshape(angles, rays)),
            "ReconstructionDataId": astra.data2d.create("-vol", image),
            "option": {"ProjectionOrder": "sequential"} if name == "SART" else {},
        }
        astra.algorithm.run(astra.algorithm.create(config), steps)
        ours = sgdip.solve(A, y, "sart", batch=batch, stop="fixed", epochs=sweeps).x
        difference = error_of(ours, astra.data2d.get(config["ReconstructionDataId"]).ravel())
        assert difference < 1e-4, name
        rows.append([name, sweeps, f"{difference:.1e}"])
    show(rows, "ASTRA's", "sweeps", "relative difference of sart")


def measured(folder):
    def system(matrix, data=None):
        matrix_file = next(folder.rglob(matrix))
        data_file = next(folder.rglob(data)) if data else None
        A = read_matrix(matrix_file)
        return A, read_vector(data_file, matrix_file, A, "data")

    t, signal = np.loadtxt(next(folder.rglob("T2decay.dat"))).T
    systems = {
        "WELL1850": system("well1850.mtx", "well1850_b.mtx"),
        "ILLC1033": system("illc1033.mat"),
        "T2 decay": (np.exp(-t[:, None] / np.geomspace(1e-4, 10, 100)), signal),
    }
    runs = [(name, A, y, {"method": method}) for name, (A, y) in systems.items() for method in ("cgls", "sgd")]
    runs.append(("ISTTOK", *system("isttok_frame291.mat"), {"method": "sgd", "bounds": [0, None]}))
    rows = []
    for name, A, y, options in runs:
        found, seconds = timed(lambda A=A, y=y, options=options: sgdip.solve(A, y, **options))
        least = np.linalg.norm(A @ np.linalg.lstsq(A @ np.eye(A.shape[1]), y, rcond=None)[0] - y)
        rows.append([name, options["method"], found.residual, least, seconds, found.status, " ".join(found.doubts)])
    show(rows, "data", "method", "residual", "least squares", "CPU s", "status", "doubts")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--measured", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    parts = {"sart": equals_astra, "astra": beside_astra, "errors": errors}
    with single_blas_thread():
        for part in arguments.parts or ([] if arguments.measured else parts):
            parts[part]()
        if arguments.measured:
            measured(arguments.measured)
