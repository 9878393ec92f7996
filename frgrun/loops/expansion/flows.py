"""The derived flows as numbers, with their Jacobian.

A flow is a sum of products of two things: a monomial in the functions' derivatives, which comes
from the vertices, and a momentum integral of a monomial in the propagator's Taylor coefficients.
There are tens of thousands of products, but far fewer monomials of either kind. So each monomial is
computed once, and sparse matrices add up the products.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy

from frgrun.loops.expansion.nodes import Nodes
from frgrun.loops.expansion.table import Table
from frgrun.loops.expansion.terms import ANSATZE
from frgrun.numerics import taylor
from frgrun.numerics.complex_step import Linearisation, linearise
from frgrun.numerics.monomials import Monomials


class Flows:
    """The first `n_flows` of an ansatz's flows, sorted for evaluation, for any N and d.

    Only the first `n_functions` vary, of which the first is du/drho. If z is not among them it is
    1, and any other is 0. The inputs are their derivatives by rho, order by order, and then phi^2.
    """

    def __init__(self, name: str, n_functions: int, n_flows: int) -> None:
        ansatz, table = ANSATZE[name], Table.load(name)
        self.terms, self.n_flows = ansatz.terms[:n_functions], n_flows
        self.one_component = ansatz.one_component
        orders = range(ansatz.order + 2)
        names = [f"{t.function}_{k + (not t.scalars)}" for k in orders for t in self.terms]
        lines = [f"{line}_{k}" for line in "GH" for k in range(ansatz.order + 1)]
        others = ["phi", "N", "angle", "k_0_0"]
        vanish = table.powers_of(list(set(table.variables) - {*names, *lines, *others, "z_0"}))
        phi, n, angle, y = table.powers_of(others).T.astype(int)
        kept = ~vanish.any(axis=1) & (table.polynomial < n_flows)
        in_inverse = ~vanish.any(axis=1) & (table.polynomial >= len(ansatz.terms))

        inputs = table.powers_of(names)
        self.n_orders = np.flatnonzero(inputs[kept].any(axis=0))[-1] // n_functions + 1
        """Of the derivatives that the flows read, from the order 0."""
        inputs = np.column_stack([inputs[:, : self.n_orders * n_functions], phi // 2])
        self.vertices = Monomials(inputs[kept])

        by_line = table.powers_of(lines)[kept].reshape(-1, 2, ansatz.order + 1)
        self.regulator_order = int(np.flatnonzero(by_line.any(axis=(0, 1)))[-1])
        """The highest derivative of the regulator that they need."""
        by_line = by_line[:, : 1 if self.one_component else 2, : self.regulator_order + 1]
        self.lines = Monomials(by_line.reshape(len(by_line), -1))
        self.n_moments = int(y[kept].max()) + 1

        self.in_propagator = np.append(np.flatnonzero(inputs[in_inverse].any(axis=0)), -1)
        """The inputs that the propagator depends on."""
        linear = inputs[in_inverse][:, self.in_propagator[:-1]]
        self.inverse = np.zeros((2, ansatz.order // 2 + 1, len(self.in_propagator)))
        """(A or B, power of y, input): their coefficients. In place of phi^2 stands 1."""
        self.inverse[table.polynomial[in_inverse] - len(ansatz.terms), y[in_inverse]] = (
            table.coefficients[in_inverse, None] * np.column_stack([linear, ~linear.any(axis=1)])
        )

        self._coefficients, self._n, self._angle = table.coefficients[kept], n[kept], angle[kept]
        self._flow = table.polynomial[kept].astype(int)
        self._integral = self.lines.places * self.n_moments + y[kept]
        groups, self._group = np.unique(
            self.vertices.places * n_flows + self._flow, return_inverse=True
        )
        """A group is the products that share their flow and their vertices."""
        group, variable, power, smaller = self.vertices.derivatives(groups // n_flows)
        rows = variable * n_flows + groups[group] % n_flows
        shape = inputs.shape[1] * n_flows, len(rows)
        self.product_rule = group, smaller, _sparse(power, rows, np.arange(len(rows)), shape)
        """The derivatives by the vertices' inputs are the matrix's product with that of each
        group's integrals and a smaller monomial."""

    def matrices(self, dim: float, n_components: float) -> tuple[Any, Any]:
        """One sums the vertices by flow and integral, and the other the integrals by group."""
        averages = 1 / np.cumprod([1, *(dim + 2 * np.arange(self._angle.max()))])
        numbers = self._coefficients * n_components**self._n * averages[self._angle]
        count = self.lines.count * self.n_moments
        rows, shape = (
            self._flow * count + self._integral,
            (self.n_flows * count, self.vertices.count),
        )
        return (
            _sparse(numbers, rows, self.vertices.places, shape),
            _sparse(numbers, self._group, self._integral, (self._group.max() + 1, count)),
        )


flows = cache(Flows)


def flows_of(order: str, n_components: float) -> Flows:
    """All those of "lpa", "de2" or "de4"."""
    ansatz = ("de2" if order == "lpa" else order) + "_one_component" * (n_components == 1)
    return flows(ansatz, count := 1 if order == "lpa" else len(ANSATZE[ansatz].terms), count)


class Loops:
    """The loop terms of the `flows`, for one N and d and one momentum integral.

    `derivatives` is (order, point, function), as in a `ScalingEquation`.
    """

    def __init__(self, flows: Flows, dim: float, n_components: float, nodes: Nodes) -> None:
        self._flows, self._nodes, self._n_goldstones = flows, nodes, n_components - 1
        self._by_integral, self._by_group = flows.matrices(dim, n_components)
        self._moments = (nodes.measure * nodes.y ** np.arange(flows.n_moments)[:, None]).T
        k, j = np.indices((len(nodes.series), flows.inverse.shape[1], 1))[:2]
        self._shifted = scipy.special.comb(j, k) * nodes.y ** np.maximum(j - k, 0)
        """(k, j, node): the Taylor series of y^j."""

    def linearised(self, rho: np.ndarray, derivatives: np.ndarray, eta: float) -> Linearisation:
        """Its couplings are eta and rho. All is NaN if a pole has been crossed."""
        flows, inputs = self._flows, self._inputs(rho, derivatives)
        integrals = linearise(self._integrals, inputs[flows.in_propagator].T[None], np.array([eta]))
        vertices = flows.vertices(inputs)
        factors = (self._by_integral @ vertices).T.reshape(len(rho), flows.n_flows, -1)
        group, smaller, summed = flows.product_rule
        by_input = summed @ ((self._by_group @ integrals.rates.T)[group] * vertices[smaller])
        by_input = by_input.reshape(len(inputs), flows.n_flows, -1).transpose(0, 2, 1)
        by_input[flows.in_propagator] += (factors @ integrals.by_derivative[0]).transpose(2, 0, 1)
        rates, by_eta = (factors @ np.dstack([integrals.rates, *integrals.by_coupling])).transpose(
            2, 0, 1
        )
        by_derivative = by_input[:-1].reshape(flows.n_orders, -1, *rates.shape)
        return Linearisation(
            rates, by_derivative.transpose(0, 2, 3, 1), np.array([by_eta, 2 * by_input[-1]])
        )

    def parts(self, rho: np.ndarray, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loops are the first part less eta times the second. Returns those of the flows, as
        (part, point, flow), and those of u itself, as (part, point). All is NaN past a pole."""
        flows, nodes, inputs = self._flows, self._nodes, self._inputs(rho, derivatives)
        goldstone, radial, b = self._inverse_propagators(inputs[flows.in_propagator].T)
        lines, insertions = (
            self._lines(goldstone, radial, b),
            np.array([nodes.r_dot, nodes.series[0]]),
        )
        weights = (insertions[:, :, None] * self._moments)[:, None]
        integrals = (flows.lines(lines) @ weights).swapaxes(2, 3).reshape(2, -1, len(rho))
        factors = (self._by_integral @ flows.vertices(inputs)).reshape(flows.n_flows, -1, len(rho))
        traced = 1 / radial[0] + (0 if flows.one_component else self._n_goldstones / goldstone[0])
        sign = self._sign(goldstone, radial)
        of_u = (insertions * nodes.measure) @ traced.T / 2
        return sign * np.einsum("fip,kip->kpf", factors, integrals), sign * of_u

    def diffusion(self, rho: np.ndarray, derivatives: np.ndarray, eta: float) -> np.ndarray:
        """Minus the factor of each function's second derivative in its own flow."""
        nodes, inputs = self._nodes, self._inputs(rho, derivatives)[self._flows.in_propagator]
        radial = self._inverse_propagators(inputs.T)[1][0]
        return np.asarray(rho * ((nodes.r_dot - eta * nodes.series[0]) / radial**2 @ nodes.measure))

    def _inputs(self, rho: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
        by_input = derivatives[: self._flows.n_orders].transpose(0, 2, 1).reshape(-1, len(rho))
        return np.vstack([by_input, 2 * rho])

    def _inverse_propagators(self, inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Series of the shape (k, ..., point, node), from the `inputs` in the propagator: of the
        Goldstone modes' inverse propagator A + r, of the radial one's, and of B."""
        inverse, squared = self._flows.inverse, inputs[..., -1:]
        a, b = (
            np.moveaxis(np.tensordot(inputs[..., :-1] @ each[:, :-1].T + each[:, -1],
                                     self._shifted, (-1, 1)), -2, 0)
            for each in inverse
        )  # fmt: skip
        a = a + np.expand_dims(self._nodes.series, tuple(range(1, a.ndim - 1)))
        return a, a + squared * b, b

    def _integrals(self, inputs: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """(step, point, integral), for the steps that `linearise` takes."""
        flows, nodes = self._flows, self._nodes
        goldstone, radial, b = self._inverse_propagators(inputs[0])
        lines = self._lines(goldstone, radial, b)
        weights = (nodes.r_dot - eta * nodes.series[0])[..., None] * self._moments
        found = np.array([flows.lines(each) @ w for each, w in zip(lines.swapaxes(0, 1), weights)])
        return found.swapaxes(1, 2) * self._sign(goldstone, radial)

    def _lines(self, goldstone: np.ndarray, radial: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The series of G and H in the propagator G + H phi phi; for one component, of that."""
        lines = taylor.reciprocal(radial)
        if self._flows.one_component:
            return lines
        g = taylor.reciprocal(goldstone)
        return np.concatenate([g, -taylor.product(b, taylor.product(g, lines))])

    def _sign(self, goldstone: np.ndarray, radial: np.ndarray) -> float:
        """1, or NaN past a pole."""
        lowest = radial[0] if self._flows.one_component else np.minimum(radial[0], goldstone[0])
        return 1.0 if lowest.real.min() > 0 else np.nan


def _sparse(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Any) -> Any:
    """Entries in one place are added."""
    return scipy.sparse.coo_array((1.0 * entries, (rows, columns)), shape=shape).tocsr()
