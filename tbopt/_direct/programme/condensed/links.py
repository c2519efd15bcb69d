"""Cut the matrices of the whole programme into those of its intervals.

An interval's own unknowns, and its equations, are ordered by the kernel's ranks and then by node.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.programme.condensed.chain import Chain, Link
from tbopt._direct.programme.condensed.interval import Equations, Interval
from tbopt._direct.programme.condensed.kernels import SparseKernel, final_kernel
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sparse import Entries, entries, joined
from tbopt._model.blocks import Sparse
from tbopt._model.compiled import Model


@dataclass(frozen=True, eq=False)
class Matrices:
    """Those of `transcription`, by rows."""

    inputs: Sparse  # A
    input_offset: Array  # b
    known: Array  # the rest of each node's point
    slopes: Sparse  # L
    slope_offset: Array  # c
    mixing: Sparse  # B
    cost: Array  # the weights of F in the objective


def chain_of(model: Model, mesh: Mesh, kernel: SparseKernel, whole: Matrices) -> Chain:
    from scipy.sparse import csr_array, vstack

    outputs = vstack([csr_array(whole.cost[None]), whole.mixing[mesh.size * model.nx :]]).tocsc()
    links = [
        _link(kernel, kernel, whole, outputs, first, whole.known[first : first + count])
        for first, count in zip(mesh.first.tolist(), mesh.degrees.tolist(), strict=True)
    ]
    # φ reads only the states and the data of the final point.
    last = np.append(whole.input_offset[-model.nx - kernel.unknown : -model.nx], whole.known[-1])
    known = last[None, model.nx : model.point.numel()]
    links.append(_link(model.derived(final_kernel), kernel, whole, outputs, mesh.size, known))
    return Chain(links, whole.inputs.shape[1], outputs.shape[0])


def _link(
    kernel: SparseKernel,
    earlier: SparseKernel,
    whole: Matrices,
    outputs: Sparse,
    first: int,
    known: Array,
) -> Link:
    """The nodes from `first` on, one for each row of `known`. Those before have `earlier`."""
    count, hubs = len(known), kernel.hubs
    in_z, in_f, in_v = (
        slice(first * before, first * before + count * own)
        for before, own in (
            (earlier.unknown, kernel.unknown),
            (earlier.rows, kernel.rows),
            (earlier.states, kernel.states),
        )
    )
    inputs, slopes = _entries(whole.inputs[in_z]), _entries(whole.slopes[in_v])
    mixing, output = _entries(whole.mixing[in_v][:, in_f]), _entries(outputs[:, in_f])
    read = np.union1d(inputs.columns, slopes.columns)
    given = read[(read < in_v.start) | (read >= in_v.stop)]
    own = kernel.ranks * count + np.arange(count)[:, None]
    places, own_hubs = own[:, : kernel.states].ravel(), own[:, kernel.states :].ravel()
    local = np.empty(whole.inputs.shape[1], dtype=int)
    local[in_v], local[given] = places, own.size + np.arange(len(given))
    q = np.arange(count * (kernel.unknown + kernel.known + hubs)).reshape(count, -1)
    f = np.arange(count * (kernel.rows + hubs)).reshape(count, -1)
    q_of_z, f_of_row = q[:, : kernel.unknown].ravel(), f[:, : kernel.rows].ravel()
    q_hubs, f_hubs = q[:, q.shape[1] - hubs :].ravel(), f[:, kernel.rows :].ravel()
    felt, output_rows = np.unique(output.rows, return_inverse=True)
    width = own.size + len(given)
    slope_offset = np.zeros(own.size)
    slope_offset[places] = whole.slope_offset[in_v]
    equations = Equations(
        kernel,
        own_hubs,
        _matrix((q.size, width), _moved(inputs, q_of_z, local), entries(q_hubs, own_hubs, 1.0)),
        np.hstack([whole.input_offset[in_z].reshape(count, -1), known, np.zeros((count, hubs))]),
        _matrix((own.size, width), _moved(slopes, places, local), entries(own_hubs, own_hubs, 1.0)),
        slope_offset,
        _matrix(
            (own.size, f.size), _moved(mixing, places, f_of_row), entries(own_hubs, f_hubs, -1.0)
        ),
        _matrix((len(felt), f.size), Entries(output_rows, f_of_row[output.columns], output.values)),
    )
    return Link(Interval(equations), in_v, places, given, felt)


def _entries(matrix: Sparse) -> Entries:
    listed = matrix.tocoo()
    kept = listed.data != 0
    return Entries(listed.row[kept], listed.col[kept], listed.data[kept])


def _moved(matrix: Entries, rows: Indices, columns: Indices) -> Entries:
    return Entries(rows[matrix.rows], columns[matrix.columns], matrix.values)


def _matrix(shape: tuple[int, int], *parts: Entries) -> Sparse:
    from scipy.sparse import csr_array

    both = joined(parts)
    return csr_array(
        (both.values, (both.rows.astype(np.int32), both.columns.astype(np.int32))), shape
    )
