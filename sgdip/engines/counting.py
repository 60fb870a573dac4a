"""The passes over the entries of A that a rule costs, counted in a pilot run in eager mode.

The rule gets A, and each constant that is like A, behind a proxy that logs every product and every row that is picked.
The log is then read as the tracer would read the rule. A place in the code whose result never changes is a constant,
and costs nothing. A place that always repeats an earlier read of the same step is a common subexpression, and costs
nothing either. Single random numbers come from a low-discrepancy sequence, so that a rare branch gets its true share.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.engines.cost import Cost, passes_of, weyl_sequence
from sgdip.engines.eager import EagerRule
from sgdip.engines.streams import Streams
from sgdip.rules.generator import CounterGenerator
from sgdip.rules.rule import COUNTED, FULL_MATRIX, Function, Rule, Values
from sgdip.rules.sparse_matrix import unwrapped
from sgdip.rules.system import System

_ENOUGH_PASSES = 200  # the pilot run ends here, where one branch more or less is half a percent
_FEW_PASSES = 20
_LEAST_STEPS, _MOST_STEPS = 64, 2**14
_STEPS_AT_ONCE = 16
_SCALINGS = (np.multiply, np.divide, np.negative, np.positive)
_PRODUCTS = ("dot", "matmul", "einsum", "tensordot", "inner", "sum", "mean", "multi_dot")
_OF_THE_SAME_MATRIX = ("copy", "astype", "asarray", "toarray", "tocsr", "tocsc", "conj")


def counted_costs(rule: Rule, system: System, streams: Streams) -> dict[str, Cost]:
    """Return the cost of `update` beside its block, and that of `full_pass` if there is one. `streams` has one run."""
    logs = {name: _Log() for name in ("update", "full_pass") if getattr(rule, name)}
    is_whole = {"update": system.blocks == 1, "full_pass": True}
    logged: dict[str, Any] = {name: log.around(getattr(rule, name), is_whole[name]) for name, log in logs.items()}
    eager_rule = EagerRule(rule, system)
    counting_rule = EagerRule(replace(rule, **logged), system)
    counting_rule.shape_classes = eager_rule.shape_classes

    generator = _EvenGenerator(streams.rng_keys, 0, 0)
    draws = system.draws_a_step
    done = 0
    with np.errstate(all="ignore"):
        state = eager_rule.first_state(streams.rng_keys)
        while done < _LEAST_STEPS or (done < _MOST_STEPS and sum(log.passes for log in logs.values()) < _ENOUGH_PASSES):
            drawn = streams.draw(done * draws, (done + _STEPS_AT_ONCE) * draws).reshape(-1, draws)
            try:
                state = counting_rule.advance(state, eager_rule.schedules_at(done + 1, len(drawn)), drawn, generator)
            except InputError:  # a true fault shows again in the real runs, if they get that far
                break
            done += len(drawn)
    return {name: log.cost() for name, log in logs.items()}


class _EvenGenerator(CounterGenerator):
    def _uniform_numbers(self, steps: Array, entries: int) -> Array:
        return weyl_sequence(steps, self._draw) if entries == 1 else super()._uniform_numbers(steps, entries)


class _Access(NamedTuple):
    """One read of a matrix."""

    site: Hashable  # where in the code, and for which time within the call
    products: float = 0
    picked_share: float = 0
    is_guess: bool = False  # the function is none whose cost is known


@dataclass
class _Log:
    """The reads of the calls of one function."""

    calls: list[list[_Access]] = field(default_factory=list)
    passes: float = 0  # so far, and before any read is found to cost nothing
    results: dict[Hashable, set[Hashable]] = field(default_factory=lambda: defaultdict(set))  # by site; two are enough
    visits: Counter[Hashable] = field(default_factory=Counter)
    is_ever_new: set[Hashable] = field(default_factory=set)  # the sites that have not always repeated an earlier read

    def around(self, function: Function, gets_all_of_A: bool) -> Function:
        def logged(values: Values) -> Values:
            self._accesses: list[_Access] = []
            self._seen: set[Hashable] = set()
            self._places: Counter[Hashable] = Counter()
            self._outer_frame = sys._getframe()
            counted = {COUNTED: self._proxy_for}
            for name in (FULL_MATRIX, "A") if gets_all_of_A and "A" in values else (FULL_MATRIX,):
                counted[name] = counted[COUNTED](values[name])
            changes = function(values | counted)
            self.calls.append(self._accesses)
            self.passes += _passes(self._accesses)
            return changes

        return logged

    def _proxy_for(self, matrix: Matrix) -> Matrix:
        if not hasattr(matrix, "matvec"):
            return _CountingMatrix(matrix, self)

        def logged(product: Callable[[Array], Array], vector: Array) -> Array:
            result = product(vector)
            self.add({_fingerprint(result)}, products=1)
            return result

        products = partial(logged, matrix.matvec), partial(logged, matrix.rmatvec)
        return scipy.sparse.linalg.LinearOperator(matrix.shape, *products, dtype=float)

    def add(self, parts: set[Hashable], may_be_constant: bool = True, **cost: Any) -> None:
        """Log a read. `parts` tells what was read, so that it can be compared with other reads."""
        frames = []
        frame = sys._getframe(1)
        while frame is not self._outer_frame and frame.f_back:
            frames.append((frame.f_code, frame.f_lasti))
            frame = frame.f_back
        place = tuple(frames)
        self._places[place] += 1
        site = hash((place, self._places[place]))
        self._accesses.append(_Access(site, **cost))
        self.visits[site] += 1
        if len(self.results[site]) < 2:
            self.results[site].add(frozenset(parts) if may_be_constant else len(self.results[site]))
        if not parts <= self._seen:
            self.is_ever_new.add(site)
        self._seen |= parts

    def cost(self) -> Cost:
        def counts(site: Hashable) -> bool:
            is_constant = self.visits[site] > 1 and len(self.results[site]) == 1
            return site in self.is_ever_new and not is_constant

        calls = [[access for access in accesses if counts(access.site)] for accesses in self.calls]
        costs = np.array([_passes(accesses) for accesses in calls] or [0.0])
        mean = float(costs.mean())
        if not mean:
            return Cost(0, "sgdip cannot see what it reads of A" if not self.calls or self.passes else None)
        if any(access.is_guess for accesses in calls for access in accesses):
            return Cost(mean, "it hands A to a function whose cost is unknown, and one pass is assumed for that")
        if np.ptp(costs) > 1e-9 * mean or (len(costs) >= _MOST_STEPS and costs.sum() < _FEW_PASSES):
            return Cost(mean, f"it may vary, and the mean over the first {len(costs):,} calls of one run is assumed")
        return Cost(float(costs[0]))


def _passes(accesses: list[_Access]) -> float:
    return passes_of(sum(access.products for access in accesses), sum(access.picked_share for access in accesses))


def _fingerprint(value: Any) -> Hashable:
    value = unwrapped(value)
    if isinstance(value, tuple):
        return tuple(map(_fingerprint, value))
    return hash(np.asarray(value.data if hasattr(value, "nnz") else value).tobytes())


class _CountingMatrix(NDArrayOperatorsMixin):
    """A proxy for a matrix that is like A, or for a product of `factors` such matrices and of other ones.

    `name` tells the matrices, and their transposes, from each other. A product has none.
    """

    def __init__(self, matrix: Matrix, log: _Log, factors: int = 1, name: Hashable = None) -> None:
        self._matrix = matrix
        self._log = log
        self._factors = factors
        self._name = (matrix.shape, False) if name is None else name

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._matrix.__class__

    @property
    def T(self) -> "_CountingMatrix":
        name = self._name and (self._name[0], not self._name[1])  # type: ignore[index]
        return _CountingMatrix(self._matrix.T, self._log, self._factors, name)

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        member = getattr(self._matrix, name)
        if not callable(member):
            return member
        if name == "transpose":
            return lambda: self.T
        return lambda *args, **options: self._called(
            name, lambda _, *rest, **named: member(*rest, **named), (self, *args), options
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        self._log.add({object()}, products=2, is_guess=True)
        return np.asarray(self._matrix, dtype)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self.T if function is np.transpose else self._called(function.__name__, function, args, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        proxies = [arg for arg in args if type(arg) is _CountingMatrix]
        is_scaling = ufunc in _SCALINGS and method == "__call__" and len(proxies) == 1
        if is_scaling and all(arg is self or np.size(arg) < np.size(self._matrix) for arg in args):
            return _CountingMatrix(ufunc(*_plain(args), **_plain(options)), self._log, self._factors, self._name)
        return self._called(ufunc.__name__, getattr(ufunc, method), args, options)

    def _called(self, name: str, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        result = function(*_plain(args), **_plain(options))
        if name in _OF_THE_SAME_MATRIX:
            return _CountingMatrix(result, self._log, self._factors, self._name)
        factors = sum(arg._factors for arg in args if type(arg) is _CountingMatrix) or 1
        if name in ("dot", "matmul") and all(np.ndim(arg) == 2 and min(np.shape(arg)) > 1 for arg in _plain(args)):
            if self._is_a_product_with_vectors(result):
                self._log.add({_fingerprint(result)}, products=factors * min(result.shape))
                return result
            return _CountingMatrix(result, self._log, factors, name=())
        if name in _PRODUCTS:
            self._log.add({(np.shape(result), _fingerprint(result))}, products=factors)
        elif name not in ("shape", "size", "ndim"):
            self._log.add({(name, _fingerprint(result))}, products=2, is_guess=True)
        return result

    def _is_a_product_with_vectors(self, result: Matrix) -> bool:
        """Return whether the other factor was a few vectors, such as a sketch, and no matrix of about A's size."""
        return 2 * min(result.shape) < min(self._matrix.shape)

    def __getitem__(self, key: Any) -> Any:
        result = self._matrix[key]
        rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        axis = int(isinstance(rows, slice) and rows == slice(None))
        index: Any = (rows, columns)[axis]
        if isinstance(index, slice) and index == slice(None):
            return self
        if self._name and index is not None and index is not ... and np.ndim(index) < 2:  # a product has been formed
            length = self._matrix.shape[axis]
            picked = (
                [range(length)[index]] if isinstance(index, int | np.integer) else np.arange(length)[index].tolist()
            )
            side = (self._name[0], self._name[1] != bool(axis))  # type: ignore[index]
            parts: set[Hashable] = {(side, number) for number in picked}
            self._log.add(parts, may_be_constant=np.ndim(result) < 2, picked_share=len(picked) / length)
        return result


def _plain(value: Any) -> Any:
    """Replace each counting proxy in an argument, or in a collection of arguments, by its matrix."""
    if type(value) is _CountingMatrix:
        return value._matrix
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return value
