"""The loop over pairs of tiles: what to leave out, which columns to multiply, and what to keep."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sketchkern.data.rows import Array
from sketchkern.kernels.fused import emit as E
from sketchkern.kernels.fused.order import GROUP, GROUPS
from sketchkern.kernels.fused.packed import Panels
from sketchkern.runtime.jit import jit, sum_jit

# What a lane has done: bytes of its store passed and filled, pairs of groups used and left out,
# and the sum over those used of the words multiplied.
PASSED, FILLED, USED, SKIPPED, WORDS = range(5)


@intrinsic
def _call(context: Any, address: Any, argument: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        b.call(b.inttoptr(args[0], kind.as_pointer()), [args[1]])

    return types.void(types.int64, types.int64), emit


@sum_jit
def box_distances(a: Array, b: Array, i: int, j: int, squared: bool) -> tuple[float, float]:
    """Return the least and the greatest distance between the boxes of two tiles."""
    least = most = 0.0
    for k in range(a.shape[2]):
        gap = max(a[i, 0, k] - b[j, 1, k], b[j, 0, k] - a[i, 1, k], 0.0)
        span = max(a[i, 1, k] - b[j, 0, k], b[j, 1, k] - a[i, 0, k])
        least += gap * gap if squared else gap
        most += span * span if squared else span
    return least, most


@jit
def _group_distances(A: Panels, B: Panels, i: int, j: int, squared: bool, out: Array) -> None:
    """Set ``out`` to the least distances between the groups of two tiles."""
    a, b, a_box, b_box = A.group_boxes[i], B.group_boxes[j], A.boxes[i], B.boxes[j]
    for g in range(A.edges[i + 1] - A.edges[i]):
        out[g, :] = 0
    for k in range(a.shape[1]):
        if a_box[1, k] > b_box[0, k] or b_box[1, k] > a_box[0, k]:  # else all are the same value
            for g in range(A.edges[i + 1] - A.edges[i]):
                low, high = a[0, k, g], a[1, k, g]
                for h in range(GROUPS):
                    gap = max(low - b[1, k, h], b[0, k, h] - high, 0.0)
                    out[g, h] += gap * gap if squared else gap


@jit
def _list_words(
    A: Panels, B: Panels, i: int, j: int, centred: bool, columns: Array, shifts: Array, args: Array
) -> None:
    """List the words that vary in both tiles, then those constant in B, and last the rest."""
    count, line, shared = A.varies.shape[1], A.words.shape[2], 0
    for k in range(count):
        shared += A.varies[i, k] & B.varies[j, k]
    both, own, other = 0, shared, count
    for k in range(count):
        shift = A.centres[i, k] - B.centres[j, k]
        if A.varies[i, k] and B.varies[j, k]:
            place, both = both, both + 1
        elif B.varies[j, k]:
            place = other = other - 1
        elif A.varies[i, k] or shift != 0 or not centred:
            place, own = own, own + 1
        else:
            continue
        columns[place], shifts[place] = k * line, shift
    args[E.BOTH_END], args[E.A_END], args[E.B_START], args[E.B_END] = shared, own, other, count


@jit
def multiply(
    A: Panels,
    B: Panels,
    stripes: tuple[int, int],
    lane: tuple[int, int],
    triangle: bool,
    geometry: tuple[float, bool, bool, float],
    code: Array,
    args: Array,
    vectors: tuple[Array, Array],
    sums: tuple[Array, Array],
    store: Array,
    tally: Array,
) -> None:
    """Add the products of one lane's tiles in some stripes of A to the sums.

    Parameters
    ----------
    lane : (number, count); the lane has the tiles (i, j) with (i + j) mod count = number
    triangle : A is B, so only tiles on and under the diagonal are made
    geometry : the reach, past which pairs are left out; whether the distance is squared; whether
        the words are centred; and the radius of B from which to take differences
    code : addresses by (source, differences); 0 where there is no such function
    args : the emitted function's, with those that hold for all tiles filled in
    vectors, sums : for the rows of A and of B, as ``Order.spread`` lays them out; vectors as bytes
    store : the lane's kept entries, in the order in which they are met
    """
    (reach, squared, centred, direct_from), (U, V), (AV, UA) = geometry, vectors, sums
    columns, shifts = np.empty(A.varies.shape[1], np.int64), np.empty(A.varies.shape[1])
    partners, gaps = np.empty((GROUPS, GROUPS + 1), np.int64), np.zeros((GROUPS, GROUPS))
    unwanted = np.zeros((GROUPS, AV.shape[1], GROUP))
    args[E.COLUMNS], args[E.SHIFTS] = columns.ctypes.data, shifts.ctypes.data
    args[E.PARTNERS], args[E.ROW_BYTES] = partners.ctypes.data, A.words.strides[0]
    for i in range(stripes[0], stripes[1]):
        a = A.edges[i]
        for j in range((lane[0] - i) % lane[1], i + 1 if triangle else B.radii.size, lane[1]):
            b, used, least, most = B.edges[j], 0, 0.0, 0.0
            m, n = A.edges[i + 1] - a, B.edges[j + 1] - b
            if reach < np.inf:
                least, most = box_distances(A.boxes, B.boxes, i, j, squared)
            if least <= reach < most:
                _group_distances(A, B, i, j, squared, gaps)
            for g in range(m if least <= reach else 0):
                count = 0
                for h in range(n):
                    partners[g, count + 1] = h
                    count += most <= reach or gaps[g, h] <= reach
                partners[g, 0], used = count, used + count
            tally[USED] += used
            tally[SKIPPED] += m * n - used
            if not used:
                continue
            start, source = tally[PASSED], E.COMPUTE
            tally[PASSED] += used * GROUP * V.shape[2]
            if tally[PASSED] <= tally[FILLED]:
                source = E.LOAD
            else:
                _list_words(A, B, i, j, centred, columns, shifts, args)
                tally[WORDS] += used * args[E.BOTH_END]
                source = E.COMPUTE_AND_STORE if tally[PASSED] <= store.size else E.COMPUTE
            args[E.A], args[E.B] = A.words[a].ctypes.data, B.words[b].ctypes.data
            args[E.A_TERMS], args[E.B_TERMS] = A.terms[0, a].ctypes.data, B.terms[1, b].ctypes.data
            args[E.A_NORMS], args[E.B_NORMS] = A.terms[2, a].ctypes.data, B.terms[2, b].ctypes.data
            args[E.A_GROUPS], args[E.B_GROUPS] = m, n
            args[E.V], args[E.AV] = V[b].ctypes.data, AV[a].ctypes.data
            args[E.STORE] = np.int64(store.ctypes.data) + start
            if U.size:
                args[E.U] = U[a].ctypes.data
                args[E.UA] = unwanted.ctypes.data if triangle and i == j else UA[b].ctypes.data
            address = code[source][np.int64(B.radii[j] > direct_from)]
            if address != 0:
                _call(address, np.int64(args.ctypes.data))
            if source == E.COMPUTE_AND_STORE:
                tally[FILLED] = tally[PASSED]
    # Numba frees an array after its last use, which the emitted code's addresses are not.
    args[E.COLUMNS] = columns.size + shifts.size + partners.size + unwanted.size
