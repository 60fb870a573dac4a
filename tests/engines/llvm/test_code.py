import numpy as np
from llvmlite import ir
from support.called import DENSE, SPARSE, assert_as_called, gradient

from sgdip.engines.llvm import config, launch


def test_kernels_compile_without_typed_pointers(monkeypatch):
    monkeypatch.setattr(ir.Type, "as_pointer", lambda self, addrspace=0: ir.PointerType())
    monkeypatch.setattr(launch, "_KERNELS", {})
    monkeypatch.setattr(config, "_CACHE_BYTES", 0)  # so that rows are prefetched
    for case in (DENSE, SPARSE):
        assert_as_called(lambda x, A, y, eta: np.tanh(x - eta * gradient(x, A, y)), lambda: {}, case, 1, True)
