"""The choices that are fixed when a kernel is compiled, and the heuristics that make them."""

import math
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Matrix
from sgdip.engines.llvm.code import has_avx512
from sgdip.engines.streams import Streams
from sgdip.rules.analysis import feeds_one_loop, is_equivariant, products_of_state
from sgdip.rules.graph import COLUMNS, ROWS, SCALAR, Node, Program, Submatrix
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule

# Numbers of columns
_WIDEST_WITH_FOUR_LANES = 12
_WIDEST_PAIRED = 20
SHORT_ROW = 64  # one partial sum is enough
_WIDEST_INTERLEAVED = 128  # beside a longer row, the wait for an inner product is short
_WIDEST_UNROLLED = {False: 128, True: 192}  # without and with AVX-512

_INTERLEAVED = 5  # runs or pairs, which mostly hide the wait for an inner product
_BATCHED_RUNS = 12  # that share a product with all of A
_DOUBLES_IN_REGISTERS = {False: 320, True: 240}  # of changing state, unpaired and paired; more would be spilled
_FEW_ENTRIES = 0.25  # of a block over its width, up to which listing its columns beats a pass over all of them
_LONGEST_UNROLLED_ROW = 9  # entries of a sparse row
_CACHE_BYTES = 2**19


class KernelConfig(NamedTuple):
    """What a kernel is specialised for, beside the graph."""

    columns: int
    rows: int  # 0 if no vector is like all of y, so that one kernel serves any number of rows
    batch: int
    csr_matrices: frozenset[str]  # the names of the matrices that are stored as CSR
    sparse_blocks: frozenset[Submatrix]  # the groups of their rows that touch few columns
    row_lengths: frozenset[tuple[str, int]]  # those whose rows all have the same few entries, and how many
    is_minibatch: bool  # a step takes rows that are drawn one by one
    draws_indices: bool  # the kernel draws the indices itself
    has_zero_padding: bool  # the lanes beyond the last column stay zero
    has_shifts: bool  # the rule works on slices or images
    exceeds_cache: bool  # A does not fit the cache
    has_avx512: bool
    interleave: int = 1  # the runs that take turns at each step, so that one need not wait for its inner product
    paired: bool = False  # those runs come in pairs, which share their registers
    batched_products: tuple[int, ...] = ()  # the nodes that those runs compute together, reading each row once

    @property
    def has_single_rows(self) -> bool:
        return self.batch == 1

    @property
    def lanes(self) -> int:
        """Four lanes are summed sooner than eight, and need less padding. Both matter in short rows."""
        if self.has_avx512:  # paired or not, so that a run's rounding does not depend on the runs beside it
            return 4 if self.columns <= _WIDEST_PAIRED else 8
        padding_is_costly = self.columns <= SHORT_ROW // 2 and -self.columns % 8 >= 4
        return 4 if self.columns <= _WIDEST_WITH_FOUR_LANES or padding_is_costly else 8

    def padded(self, length: int) -> int:
        """Return the length rounded up to whole groups of lanes."""
        return -(-length // self.lanes) * self.lanes

    @property
    def width(self) -> int:
        return self.padded(self.columns)

    @property
    def in_registers(self) -> bool:
        """Whether loops through the columns are unrolled, so that the vectors like x can stay in registers."""
        is_short = self.width <= _WIDEST_UNROLLED[self.has_avx512]
        return is_short and "A" not in self.csr_matrices and not self.has_shifts


def configure(traced: TracedRule, system: System, streams: Streams, matrices: dict[str, Matrix]) -> KernelConfig:
    nodes = [node for program in traced.programs().values() for node in program.per_run.values()]
    submatrices = {node.submatrix for node in nodes if node.submatrix}
    csr_matrices = frozenset(name for name, matrix in matrices.items() if not isinstance(matrix, np.ndarray))
    row_lengths = {name: _common_row_length(matrices[name]) for name in csr_matrices}

    def is_sparse_block(submatrix: Submatrix) -> bool:
        if submatrix.matrix not in csr_matrices or submatrix.part == "whole" or not submatrix.height.is_vector:
            return False
        return mean_entries(submatrix, matrices, system) < _FEW_ENTRIES * matrices[submatrix.matrix].shape[1]

    config = KernelConfig(
        columns=system.A.shape[1],
        rows=len(system.y) if any(map(_runs_along_all_rows, nodes)) else 0,
        batch=system.batch,
        csr_matrices=csr_matrices,
        sparse_blocks=frozenset(filter(is_sparse_block, submatrices)),
        row_lengths=frozenset((name, length) for name, length in row_lengths.items() if length),
        is_minibatch=system.is_minibatch,
        draws_indices=streams.sampler == "uniform",
        has_zero_padding=is_equivariant(traced),
        has_shifts=any(node.op == "shift" for node in nodes),
        exceeds_cache=8 * system.A.size > _CACHE_BYTES,
        has_avx512=has_avx512(),
    )
    if config.has_single_rows and not csr_matrices and config.width <= _WIDEST_INTERLEAVED and not config.has_shifts:
        return _interleaved(config, traced, streams.runs)
    update = traced.update
    products = tuple(
        product for product in products_of_state(update) if update.live[product].label.matrix not in csr_matrices
    )
    if products and config.exceeds_cache and not system.is_minibatch:
        return config._replace(interleave=even_group_size(streams.runs, _BATCHED_RUNS), batched_products=products)
    return config


def mean_entries(submatrix: Submatrix, matrices: dict[str, Matrix], system: System) -> float:
    """Return the number of entries in a submatrix, on average. The `size` of a sparse matrix counts its non-zeros."""
    matrix = matrices[submatrix.matrix]
    height = submatrix.height.length or system.lengths.get(submatrix.height, 1)
    return float(matrix.size * height / matrix.shape[0])


def _runs_along_all_rows(node: Node) -> bool:
    submatrix = node.submatrix
    return node.shape_class == ROWS or (submatrix is not None and ROWS in (submatrix.height, submatrix.width))


def _common_row_length(matrix: Matrix) -> int | None:
    lengths = np.diff(matrix.indptr)
    return int(lengths[0]) if lengths.min() == lengths.max() <= _LONGEST_UNROLLED_ROW else None


def _interleaved(config: KernelConfig, traced: TracedRule, runs: int) -> KernelConfig:
    """Return the configuration in which as many runs take turns as the registers can hold."""
    paired = config.has_avx512 and config.columns <= _WIDEST_PAIRED and runs > _INTERLEAVED
    paired = paired and all(map(_can_pair, traced.programs().values()))
    team_size = 2 if paired else 1
    vectors = {name for name, shape_class in traced.state.items() if shape_class == COLUMNS}
    changing_vectors = max(1, len(vectors & traced.update.results.keys()))
    teams_that_fit = _DOUBLES_IN_REGISTERS[paired] // (team_size * config.width * changing_vectors)

    doubled = 2 * _INTERLEAVED  # a step as light as SGD's on a few columns leaves time for this many pairs
    if paired and teams_that_fit >= doubled and len(vectors) == 1 and runs % (doubled * team_size) == 0:
        return config._replace(interleave=doubled * team_size, paired=True)
    most_teams = int(np.clip(teams_that_fit, 1, _INTERLEAVED))
    teams = even_group_size(math.ceil(runs / team_size), most_teams)
    return config._replace(interleave=teams * team_size, paired=paired)


def _can_pair(program: Program) -> bool:
    """A pair of runs can hold numbers, vectors like x, the step's row, and Aᵀ(Ax − y) where that is one loop."""
    for node_id, node in program.per_run.items():
        is_fused_residual = node.shape_class == ROWS and node.op != "array" and feeds_one_loop(program, node_id)
        if not node.operation.pairable or not (node.shape_class in (SCALAR, COLUMNS) or is_fused_residual):
            return False
        if node.submatrix and (node.submatrix.matrix != "A" or node.submatrix.is_indexed):
            return False
    return not program.branch


def even_group_size(count: int, largest: int) -> int:
    """Return the smallest size of a group that needs no more groups than the largest size does."""
    return math.ceil(count / math.ceil(count / largest))
