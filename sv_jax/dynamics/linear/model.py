"""x′ = A·x + B·u, y = C·x + D·u: its responses, its modes, and smaller models of it."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Complex, Float, PyTree
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from ...model import checks
from ...model.checks import ModelWarning, Number, Numbers
from ...model.notebook import optional
from .equations import Matrix

_DENSE = 600  # states, up to which all eigenvalues are found
_MOST_DENSE = 4000  # states, for python-control
_SHIFT = 1e-2  # of the slowest wave's frequency; at 0 itself a loop with no friction would be singular
_DEPENDENT = 1e-10  # of a new direction, that must be left once the others are taken out
_CONVERGED = 1e-8
_NEUTRAL = 1e-6  # of its frequency, below which a mode's growth is round-off
_WITHIN = 0.02  # the error that ends a reduced model's band
_FREQUENCIES = 240


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LinearModel:
    """Small changes about the steady state, in SI: pressures in Pa for each unit of each input.

    `A` is sparse in a full model, and dense in a reduced one. `band` is the frequency (rad/s) up to which it
    holds: for a full model, where its grid puts a wave's speed 0.5% out; for a reduced one, where it leaves
    the full one by 2%. `warnings` say what it leaves out.
    """

    A: Matrix
    B: Float[np.ndarray, "states inputs"]
    C: Float[np.ndarray, "outputs states"]
    D: Float[np.ndarray, "outputs inputs"]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    band: float
    slowest: float  # rad/s of a quarter wave through all pipes in a row, as a scale
    warnings: tuple[str, ...] = ()

    @property
    def order(self) -> int:
        return len(self.B)

    def _solver(self, s: complex) -> Callable[[np.ndarray], np.ndarray]:
        """Of (s − A)·x = b."""
        if sparse.issparse(self.A):
            return sparse_linalg.splu(sparse.csc_array(s * sparse.eye_array(self.order) - self.A)).solve
        factors = linalg.lu_factor(s * np.eye(self.order) - self.A)
        return lambda b: linalg.lu_solve(factors, b)

    def response(self, omega: Number | Numbers) -> Complex[np.ndarray, "frequency output input"]:
        """C·(iω − A)⁻¹·B + D at each frequency `omega` (rad/s)."""
        with checks.hosted():
            frequencies = np.asarray(
                checks.array("omega", np.atleast_1d(np.asarray(omega)), "zero or more", "rad/s")
            )
        # Just off 0, since a flow around a loop with no friction has that eigenvalue.
        shifts = np.where(frequencies == 0, 1e-11 * self.slowest, 1j * frequencies)
        return np.array([self.C @ self._solver(s)(self.B.astype(complex)) + self.D for s in shifts])

    def modes(self, count: int = 3) -> Complex[np.ndarray, " count"]:
        """The slowest oscillating eigenvalues (1/s), with positive imaginary parts.

        In a large model, one that equal branches repeat may be given once.
        """
        count, shift = checks.count("count", count, 1, max(self.order // 2, 1)), _SHIFT * self.slowest
        for inverted, errors in _ritz_values(self._solver(shift), self.order):
            found = shift - 1 / np.where(inverted == 0, 1e-300, inverted)
            swinging = np.flatnonzero(found.imag > 1e-3 * np.abs(found.real) + 1e-6 * shift)
            slowest = swinging[np.argsort(np.abs(found[swinging]))][:count]
            if len(slowest) == count and np.all(errors[slowest] <= _CONVERGED * np.abs(inverted[slowest])):
                return found[slowest]
        raise ValueError(f"count is {count}, but fewer oscillating modes could be found. Ask for fewer.")

    def reduce(self, order: int = 30) -> "LinearModel":
        """With at most `order` states, which match the response at low frequencies.

        It is projected on Krylov vectors, from one side, and so is stable if no part of the network gives
        energy.
        """
        order, solve = (
            checks.count("order", order, len(self.inputs), self.order),
            self._solver(_SHIFT * self.slowest),
        )
        basis, waiting = np.zeros((self.order, 0)), list(self.B.T)
        while waiting and basis.shape[1] < order:
            new = solve(waiting.pop(0))
            length = np.linalg.norm(new)
            for _ in range(2):  # once leaves round-off in it
                new = new - basis @ (basis.T @ new)
            if np.linalg.norm(new) > _DEPENDENT * length:
                basis = np.c_[basis, new / np.linalg.norm(new)]
                waiting.append(basis[:, -1])
        if not basis.size:
            raise ValueError(f"Small changes of {', '.join(self.inputs)} move nothing. Choose other inputs.")
        small = dataclasses.replace(self, A=basis.T @ (self.A @ basis), B=basis.T @ self.B, C=self.C @ basis)
        if (growth := np.linalg.eigvals(small.A).real.max()) > 1e-6 * self.slowest:
            text = (
                f"The reduced model grows at {growth:.3g}/s, so a pump, a regulator or a device gives energy."
            )
            warnings.warn(text, ModelWarning, stacklevel=2)
            small = dataclasses.replace(small, warnings=(*self.warnings, text))
        return dataclasses.replace(small, band=self._band_of(small))

    def _band_of(self, small: "LinearModel") -> float:
        """Errors count against each response's size, or its mean size so far near a zero."""
        omega = np.geomspace(_SHIFT * self.slowest, self.band, _FREQUENCIES)
        band, total = 0.0, 0.0
        for seen, frequency in enumerate(omega, 1):
            full, ours = self.response(frequency)[0], small.response(frequency)[0]
            total += np.abs(full)
            if np.any(np.abs(ours - full) > _WITHIN * np.maximum(np.abs(full), total / seen)):
                break
            band = float(frequency)
        return band

    def to_control(self) -> PyTree:
        """As python-control's `StateSpace`, with "_" for each "." in a name. Needs the `control` extra."""
        if self.order > _MOST_DENSE:
            raise ValueError(
                f"The model has {self.order:,} states, and python-control's are dense. Reduce it first."
            )
        a = self.A.toarray() if sparse.issparse(self.A) else self.A
        inputs, outputs = (
            [name.replace(".", "_") for name in names] for names in (self.inputs, self.outputs)
        )
        return optional("control", "control").ss(a, self.B, self.C, self.D, inputs=inputs, outputs=outputs)

    def __repr__(self) -> str:
        title = (
            f"LinearModel: {self.order:,} states, from {', '.join(self.inputs)} to "
            f"{', '.join(self.outputs)}; it holds up to {self.band:.3g} rad/s "
            f"({self.band / (2 * math.pi):.3g} Hz)"
        )
        return "\n".join([title, *(f"  warning  {text}" for text in self.warnings)])


def rightmost(a: Matrix, band: float, slowest: float) -> complex | None:
    """Of the eigenvalues that grow, below the frequency `band`. Of a large model, the slowest hundred or so
    are searched."""
    size, shift, growing = a.shape[0], _SHIFT * slowest, np.zeros(0, complex)
    solve = sparse_linalg.splu(sparse.csc_array(shift * sparse.eye_array(size) - a)).solve
    for inverted, errors in itertools.islice(_ritz_values(solve, size), 3):
        found = shift - 1 / inverted[(inverted != 0) & (errors <= _CONVERGED * np.abs(inverted))]
        growing = found[(found.real > _NEUTRAL * (np.abs(found) + slowest)) & (np.abs(found) < 10 * band)]
    return complex(growing[np.argmax(np.real(growing))]) if len(growing) else None


def _ritz_values(
    solve: Callable[[np.ndarray], np.ndarray], size: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever more of the largest eigenvalues of `solve`, with their residuals, by Arnoldi's method.

    It never restarts, as ARPACK does: a network's loops give many slow, real eigenvalues, on which that
    stalls.
    """
    if size <= _DENSE:
        yield np.linalg.eigvals(solve(np.eye(size))), np.zeros(size)
        return
    first = np.random.default_rng(0).normal(size=size)
    basis, projected, done = (first / np.linalg.norm(first))[None], np.zeros((1, 0)), 0
    for steps in (60, 120, 240, 480, 960):
        if steps >= size:
            return
        basis, projected = np.pad(basis, ((0, steps - done), (0, 0))), np.pad(projected, (0, steps - done))
        for k in range(done, steps):
            new = solve(basis[k])
            for _ in range(2):
                parts = basis[: k + 1] @ new
                new, projected[: k + 1, k] = new - parts @ basis[: k + 1], projected[: k + 1, k] + parts
            projected[k + 1, k] = np.linalg.norm(new)
            basis[k + 1] = new / projected[k + 1, k]
        done, (values, vectors) = steps, np.linalg.eig(projected[:steps])
        yield values, np.abs(projected[steps, steps - 1] * vectors[-1])
