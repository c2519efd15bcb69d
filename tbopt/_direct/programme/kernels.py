"""The small functions that the transcription maps over the nodes: values and exact derivatives."""

from dataclasses import dataclass

import casadi as ca

from tbopt._model.batch import Function, Symbolic
from tbopt._model.compiled import Model


@dataclass(frozen=True, eq=False)
class Kernel:
    """A pointwise function for every node, and its counterpart at the final time."""

    node: Function
    final: Function

    def column(self, points: Symbolic, last: Symbolic) -> Symbolic:
        """The values of both, one below the other."""
        return ca.vertcat(ca.vec(self.node.map(points.size2())(points)), self.final(last))

    def blocks(self, node_inputs: list[Symbolic], final_inputs: list[Symbolic]) -> Symbolic:
        """The block-diagonal matrix of both."""
        count = node_inputs[0].size2()
        pattern = ca.kron(ca.Sparsity.diag(count), self.node.sparsity_out(0))
        nodes = ca.sparsity_cast(self.node.map(count)(*node_inputs), pattern)
        return ca.diagcat(nodes, self.final(*final_inputs))


@dataclass(frozen=True, eq=False)
class Kernels:
    unknown: int  # how many leading entries of a node's point depend on the unknowns
    values: Kernel  # F and φ
    cost: Kernel  # their rows r₀ and φ₀
    gradient: Kernel  # of `cost`
    jacobian: Kernel  # of `values`
    hessian: Kernel  # of W · F and of [1, ν] · φ


def fixed_kernels(model: Model) -> Kernels:
    return _kernels(model, model.point, model.stacked, model.stacked_z, model.hamiltonian_zz)


def stretched(model: Model) -> tuple[Symbolic, Symbolic]:
    """The point is [ z | t | series | stretch ], all unknown. The stretch multiplies f and r."""
    stretch, rates = ca.SX.sym("stretch"), model.running_rows.stop
    point = ca.vertcat(model.point, stretch)
    stacked = model.stacked * ca.vertcat(*[stretch] * rates, *[1] * len(model.paths))
    return point, stacked


def sliding_kernels(model: Model) -> Kernels:
    point, stacked = stretched(model)
    hessian = ca.hessian(ca.dot(model.weights, stacked), point)[0]
    return _kernels(model, point, stacked, ca.jacobian(stacked, point), hessian)


def _kernels(
    model: Model, point: Symbolic, stacked: Symbolic, jacobian: Symbolic, hessian: Symbolic
) -> Kernels:
    unknown, x, terminal = jacobian.size2(), point[: model.nx], model.terminal
    prices, running = ca.SX.sym("nu", terminal.numel()), stacked[model.nx]

    def kernel(node: Symbolic, final: Symbolic, weighted: bool = False) -> Kernel:
        return Kernel(
            ca.Function("node", [point, model.weights][: 1 + weighted], [node]),
            ca.Function("final", [point, prices][: 1 + weighted], [final]),
        )

    gradients = ca.gradient(running, point[:unknown]), ca.gradient(terminal[0], x)
    return Kernels(
        unknown,
        kernel(stacked, terminal),
        kernel(running, terminal[0]),
        kernel(ca.densify(gradients[0]), ca.densify(gradients[1])),
        kernel(jacobian, ca.jacobian(terminal, x)),
        kernel(hessian, ca.hessian(ca.dot(prices, terminal), x)[0], weighted=True),
    )
