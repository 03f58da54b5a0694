"""Whole functions of emitted LLVM code, compiled for Numba's target.

They compile in milliseconds, as the code is already in the order and of the width that it should
run in. So they are made on demand, for exactly the case at hand, and need no cache on disk.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import config
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from sketchkern.runtime import cache, interrupts

INDEX, BYTE = ir.IntType(64), ir.IntType(8)


@functools.cache
def target() -> tuple[str, str, str]:
    """Return the triple, processor and features for which Numba compiles."""
    x86 = (triple := llvm.get_process_triple()).startswith("x86")
    processor = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    if config.CPU_FEATURES is not None:
        return triple, processor, config.CPU_FEATURES
    features = llvm.get_host_cpu_features()
    if x86 and not config.ENABLE_AVX:
        features.update({name: False for name in features if name.startswith("avx")})
    return triple, processor, features.flatten()


def has(feature: str) -> bool:
    """Tell whether the target has an extension of the instruction set, by LLVM's name."""
    return f"+{feature}" in target()[2].split(",")


def vector_bits() -> int:
    """Return the width of the target's vectors."""
    return 512 if has("avx512f") else 256 if has("avx") else 128


def llvm_type(dtype: Any, lanes: int | None = None) -> Any:
    """Return the type of one value of ``dtype``, or of a vector of them."""
    dtype = np.dtype(dtype)
    kind = {"f": ir.FloatType(), "d": ir.DoubleType()}.get(
        dtype.char, ir.IntType(8 * dtype.itemsize)
    )
    return kind if lanes is None else ir.VectorType(kind, lanes)


def index(x: Any) -> Any:
    """Return a count or an address as an LLVM value."""
    return INDEX(x) if isinstance(x, int) else x


class Function:
    """A function of addresses and counts. Emit its body with ``b``, then :meth:`compile` it."""

    def __init__(self, n_arguments: int) -> None:
        self.module = ir.Module()
        function = ir.Function(
            self.module, ir.FunctionType(ir.VoidType(), [INDEX] * n_arguments), "f"
        )
        self.b, self.arguments = ir.IRBuilder(function.append_basic_block()), function.args

    def at(self, address: Any, kind: Any, *terms: tuple[Any, int]) -> Any:
        """Point to a ``kind`` at ``address`` plus, for each term, a count times some bytes."""
        pointer = self.b.inttoptr(address, BYTE.as_pointer())
        for count, size in terms:
            offset = (
                INDEX(count * size) if isinstance(count, int) else self.b.mul(count, INDEX(size))
            )
            pointer = self.b.gep(pointer, [offset])
        return self.b.bitcast(pointer, kind.as_pointer())

    def load(self, address: Any, kind: Any, *terms: tuple[Any, int]) -> Any:
        return self.b.load(self.at(address, kind, *terms), align=1)

    def store(self, value: Any, address: Any, *terms: tuple[Any, int]) -> None:
        self.b.store(value, self.at(address, value.type, *terms), align=1)

    def prefetch(self, address: Any, ahead: int) -> None:
        word, pointer = ir.IntType(32), self.at(address, BYTE, (ahead, 1))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        prefetch = cgutils.get_or_insert_function(self.module, kind, "llvm.prefetch.p0")
        self.b.call(prefetch, [pointer, word(0), word(3), word(1)])

    def pick(self, vector: Any, lanes: Sequence[int]) -> Any:
        """Return some lanes of a vector."""
        places = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
        return self.b.shuffle_vector(vector, vector, places)

    def loop(
        self,
        start: Any,
        stop: Any,
        step: int,
        body: Callable[..., Any],
        carried: Sequence[Any] = (),
    ) -> list[Any]:
        """Emit ``for i in range(start, stop, step): carried = body(i, *carried)``; return those."""
        b, first = self.b, [index(start), *carried]
        stop, before = index(stop), b.block
        inside, after = b.append_basic_block(), b.append_basic_block()
        b.cbranch(b.icmp_signed("<", first[0], stop), inside, after)
        b.position_at_end(inside)
        current = [b.phi(value.type) for value in first]
        carried = body(*current) or ()
        following, last = [b.add(current[0], INDEX(step)), *carried], b.block
        b.cbranch(b.icmp_signed("<", following[0], stop), inside, after)
        b.position_at_end(after)
        final = [b.phi(value.type) for value in first]
        for phi, old, new in zip(current + final, 2 * first, 2 * following, strict=True):
            phi.add_incoming(old, before)
            phi.add_incoming(new, last)
        return final[1:]

    def compile(self) -> "Compiled":
        self.b.ret_void()
        return Compiled(str(self.module), len(self.arguments))


class Compiled:
    """Machine code. Call it with integers and arrays; it releases the GIL and checks nothing."""

    def __init__(self, code: str, n_arguments: int) -> None:
        self._code = code
        with interrupts.held_back(), global_compiler_lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(code), self._machine())
            key = f"{target()} {code}"
            self._engine.set_object_cache(
                lambda _, made: cache.save_object(key, made), lambda _: cache.load_object(key)
            )
            self._engine.finalize_object()
            self.address = self._engine.get_function_address("f")
        self._call = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * n_arguments)(self.address)

    @staticmethod
    def _machine() -> Any:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, processor, features = target()
        return llvm.Target.from_triple(triple).create_target_machine(processor, features, jit=True)

    def __call__(self, *arguments: Any) -> None:
        self._call(*[a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments])

    def assembly(self) -> str:
        """Return the instructions, to be read."""
        with global_compiler_lock:
            return str(self._machine().emit_assembly(llvm.parse_assembly(self._code)))
