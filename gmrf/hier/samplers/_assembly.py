"""A posterior's field as one sum of pieces, with the coefficients that theta gives them."""

import numpy as np
import scipy.sparse as sp

from gmrf._types import Floats
from gmrf.hier._posterior import Posterior
from gmrf.sparse._pieces import Pieces


class Assembly:
    """The field is x - origin. Piece k adds c_k (v_k'x - x'M_k x / 2) to its log density, with M
    in `pieces` and v a row of `pulls`. The linear predictor is design @ x + offsets @ weights.

    Gaussian rows are `absorbed`: they are just more pieces.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        fixed, data, n = posterior.fixed, posterior.data, posterior.size
        self.design = A = posterior.design()
        self.origin = posterior.origin(A)
        self.offsets = posterior.offsets(A @ self.origin)
        parts = [(0, Pieces.of([fixed.precision]))]
        constraints, pins = [sp.csr_array((0, n))], [np.empty(0, np.intc)]
        for name, term in posterior.terms.items():
            start = posterior.blocks[name].start
            parts.append((start, term.pieces()))
            constraints.append(posterior.widen(term.structure.constraints, start))
            pins.append(term.structure.pins + start)
        self.constraints, self.pins = sp.vstack(constraints, format="csr"), np.concatenate(pins)
        between = sum(pieces.count for _, pieces in parts[1:])
        pulls = [sp.csr_array(posterior.pull(self.origin)[None]), sp.csr_array((between, n))]
        self.absorbed = posterior.likelihood.is_normal
        if self.absorbed:
            residuals = -self.offsets.toarray()
            residuals[:, 0] += data.y
            weighted = data.size[:, None] * residuals
            self._residual_gram = np.einsum("ij,ik->jk", residuals, weighted)
            others = [sp.csr_array((n, n))] * (residuals.shape[1] - 1)
            parts.append((0, Pieces.of([A.T @ sp.diags_array(data.size) @ A, *others])))
            pulls.append(sp.csr_array((A.T @ weighted).T))
        self.pieces, self.pulls = Pieces.joined(n, parts), sp.vstack(pulls, format="csr")

    def evaluate(self, values: dict[str, Floats], count: int) -> tuple[Floats, Floats, Floats]:
        """At `count` values of each parameter: the pieces' coefficients, the offsets' weights, and
        the terms of the log density that are free of x, without the parameters' prior."""
        posterior, one = self.posterior, np.ones((1, count))
        coefficients: list[Floats] = [one]
        log_density = np.zeros(count)
        for name, term in posterior.terms.items():
            own, logdet = term.coefficients(posterior.values_of(name, values))
            coefficients.append(np.asarray(own))
            log_density += 0.5 * logdet
        weights = np.vstack([one, *(values[p.name] for p in posterior.fixed.parameters)])
        if self.absorbed:
            (precision,) = posterior.values_of("noise", values)
            log_density += 0.5 * len(posterior.data.y) * np.log(precision)
            log_density -= 0.5 * precision * self.squares(weights)
            coefficients.append(precision * weights)
        return np.concatenate(coefficients), weights, log_density

    def squares(self, weights: Floats) -> Floats:
        """The Gaussian rows' weighted sum of squares at x = 0."""
        return np.einsum("in,ij,jn->n", weights, self._residual_gram, weights)
