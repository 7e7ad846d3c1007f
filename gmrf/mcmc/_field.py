"""Steps that draw a whole Gaussian field, alone or with its hyperparameters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._matrices import as_reals, shape_of
from gmrf._types import Floats
from gmrf.mcmc._gaussian import Gaussian, Workspace
from gmrf.mcmc._metropolis import Metropolis, accept
from gmrf.mcmc._step import LogDensity, Step, Values, check_function
from gmrf.mcmc._target import Target
from gmrf.sparse import _arguments as read
from gmrf.sparse._cholesky import NotPositiveDefiniteError, check_backend
from gmrf.sparse._rows import Rows


class GaussianField(Step):
    """Draws a vector from the density proportional to exp(b'x - x'Qx / 2).

    The pattern of Q is analyzed once a chain, and Q is factored again only when it changes.

    Parameters
    ----------
    name : str
    conditional : callable
        `conditional(state)` returns (Q, b). Q is a symmetric sparse or dense array, in the order
        of the vector. b is `Q @ mean`, and not the mean.
    constraints : array_like or sparse array of shape (n,) or (k, n), optional
        A, for a draw given A x = `equals`. Q may be singular in directions that A fixes. Each row
        costs a solve for each new Q.
    equals : float or array_like of shape (k,)
    log_density : callable, optional
        As for `Metropolis`. Give it if the Gaussian only approximates the full conditional. The
        draw is then a proposal, and Q and b may depend on the field's own value.
    backend : {"auto", "cholmod", "native"}
    """

    def __init__(
        self,
        name: str,
        conditional: Callable[[Values], tuple[Any, Any]],
        *,
        constraints: Any = None,
        equals: Any = 0,
        log_density: LogDensity | None = None,
        backend: str = "auto",
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be that of one vector, not {name!r}. Stack several in one.")
        super().__init__(name)
        if constraints is None and np.any(equals):
            raise ValueError("equals is the value of the constraints, but there are none.")
        self._name, self._conditional = name, check_function(conditional, "conditional")
        self._constraints, self._equals = constraints, equals
        self._target = None if log_density is None else Target(self.names, log_density, None)
        self._backend = check_backend(backend)

    def start(self, state: Values) -> None:
        law, other = self._prepare(state, proposes=self._target is not None)
        if self._target is not None:
            self._target.read(state)
            return
        x, second = other[self._name], self._law(other)
        gap, spread = np.abs(second.mean - law.mean).max(), np.abs(x - law.mean).max()
        if gap > 1e-6 * spread + 1e-9 * np.abs(x).max() or not math.isclose(
            second.logpdf(x), law.logpdf(x), rel_tol=1e-6, abs_tol=1e-4
        ):
            raise ValueError(
                f"Q or b changes with {self._name!r} itself, so they are not its full conditional. "
                "If they approximate it, give log_density= to correct for that."
            )

    def update(self, state: Values, rng: np.random.Generator) -> float:
        if self._target is None:
            state[self._name] = self._law(state).sample(rng)
            return True
        _, current = self._target.read(state)
        trial = {**state}
        density, log_ratio = self._propose(state, trial, self._target, 0.0, rng)
        if accepted := accept(density - current + log_ratio, rng):
            self._target.write(state, trial, trial[self._name], density)
        return accepted

    def _prepare(self, state: Any, proposes: bool) -> tuple[Gaussian, Values]:
        """Set up. Returns the law at the start, and the state with a draw from it, for checks."""
        x, self._state = state[self._name], state
        if np.ndim(x) != 1:
            raise ValueError(f"{self._name!r} must start as a vector.")
        A: Floats = np.empty((0, len(x)))
        e: Floats = np.empty(0)
        if self._constraints is not None:
            nodes = state.labels.get(self._name, pd.RangeIndex(len(x)))
            matrix, rows = read.read_map(self._constraints, nodes, "constraints")
            e = Rows(matrix, rows, nodes).values(self._equals, "equals")
            A, e = _orthonormal(matrix.toarray(), e)
        if proposes and np.linalg.norm(A @ x - e) > 1e-8 * np.linalg.norm(x):
            raise ValueError(f"{self._name!r} must start at a point that obeys its constraints.")
        self._workspace = Workspace(A, e, self._backend)
        law = self._law(state)
        return law, {**state, self._name: law.sample(np.random.default_rng(0))}

    def _law(self, values: Values) -> Gaussian:
        result, n = self._conditional(values), len(values[self._name])
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(f"conditional must return (Q, b), not a {type(result).__name__}.")
        Q, b = result
        if isinstance(Q, pd.DataFrame):
            raise TypeError(f"Q must be an array in the order of {self._name!r}, not a DataFrame.")
        b = as_reals(self._state.in_order(self._name, b, "b"), "b")
        if shape_of(Q, "Q") != (n, n) or b.shape != (n,):
            raise ValueError(
                f"{self._name!r} has {n} values, but Q has the shape {np.shape(Q)} and b {b.shape}."
            )
        if getattr(Q, "format", None) not in ("csr", "csc") or Q.dtype != float:
            if sp.issparse(Q) and Q.dtype.kind == "c":
                raise TypeError(f"Q must hold real numbers, not {Q.dtype}.")
            Q = sp.csr_array(Q if sp.issparse(Q) else as_reals(Q, "Q"), dtype=float)
        if not np.isfinite(b).all():
            raise NotPositiveDefiniteError("b must be finite.")
        return self._workspace.law(Q, b)

    def _propose(
        self,
        state: Values,
        trial: Values,
        target: Target,
        log_jacobian: float,
        rng: np.random.Generator,
    ) -> tuple[float, float]:
        """Draw the field into `trial`. Returns the trial's log density, and log q(back) / q(forth).

        The way back starts from the new field and has the old hyperparameters. If either way has
        no Gaussian, the move is refused, and so is its reverse.
        """
        try:
            law = self._law(trial)
            trial[self._name] = x = law.sample(rng)
            x.flags.writeable = False
            forth, density = law.logpdf(x), target.score(trial, log_jacobian)
            if density == -math.inf:
                return density, 0.0
            return density, self._law({**state, self._name: x}).logpdf(state[self._name]) - forth
        except np.linalg.LinAlgError:
            return -math.inf, 0.0


class OneBlock(Step):
    """Proposes hyperparameters, draws the field given them, and accepts or rejects both.

    With the field's exact conditional, the hyperparameters move as if it were integrated out
    (Knorr-Held and Rue, 2002). An approximate one lowers the acceptance rate, and no more.

    Parameters
    ----------
    hyperparameters : Metropolis
        Such as a `LogRandomWalk`. Its `log_density` must be the joint one: every term that has
        the hyperparameters or the field, with the normalizing constant of the field's prior.
    field : GaussianField
        Supplies the conditional and the constraints.
    """

    def __init__(self, hyperparameters: Metropolis, field: GaussianField) -> None:
        if not isinstance(hyperparameters, Metropolis) or not isinstance(field, GaussianField):
            raise TypeError(
                "OneBlock takes a Metropolis step, such as RandomWalk, and then a GaussianField, "
                f"not {type(hyperparameters).__name__} and {type(field).__name__}."
            )
        super().__init__([*hyperparameters.names, *field.names])
        self._step, self._field = hyperparameters, field

    def start(self, state: Values) -> None:
        self._step.start(state)
        _, other = self._field._prepare(state, proposes=True)
        if self._step._target.evaluate(other) == self._step._target.evaluate(state):
            raise ValueError(
                f"log_density does not change with {self.names[-1]!r}. It must be the joint "
                "density of the hyperparameters and the field, and not their marginal."
            )

    def update(self, state: Values, rng: np.random.Generator) -> float:
        target, name = self._step._target, self.names[-1]
        theta, current = target.read(state)
        new, log_ratio = self._step.propose(theta, rng)
        trial, log_jacobian = target.move(state, new)
        if log_jacobian == -math.inf:
            return False
        density, field_ratio = self._field._propose(state, trial, target, log_jacobian, rng)
        if accepted := accept(density - current + log_ratio + field_ratio, rng):
            state[name] = trial[name]
            target.write(state, trial, new, density)
        return accepted

    def adapt(self, state: Values, accepted: float) -> None:
        self._step.adapt(state, accepted)


def _orthonormal(A: Floats, e: Floats) -> tuple[Floats, Floats]:
    """The same constraints, with orthonormal rows."""
    lengths = np.linalg.norm(A, axis=1)
    if 0 < len(A) < A.shape[1] and lengths.all():
        left, values, rows = np.linalg.svd(A / lengths[:, None], full_matrices=False)
        if values[-1] > 1e-10:
            return rows, left.T @ (e / lengths) / values
    raise ValueError("constraints must be linearly independent rows, and fewer than the nodes.")
