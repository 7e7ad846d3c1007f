"""Joint disease maps in PyMC, sampled by nutpie.

A map is written in the dense eigenbasis of the graph, where its coefficients are independent and
the two parts of a BYM2 merge. The sampler moves one of three forms of the coefficients:

centered
    The coefficients themselves.
non-centered
    Their standard normal innovations.
whitened
    Those innovations, standardized by a normal approximation to their law given the data and the
    hyperparameters. That is centered where the data say much, and non-centered elsewhere.

The pilot is a finished fit, which is off the clock. It sets the coordinates and the starting point,
and does not change the posterior.

A model takes `xp`, which is pytensor.tensor for the sampler and numpy for its draws. It returns the
hyperparameters, the diseases' effects and their joint log prior in the sampler's coordinates.
"""

import numpy as np
import nutpie
import nutpie_peer
import pymc as pm
import pytensor.tensor as pt
from scipy.sparse.csgraph import laplacian
from scipy.special import logit

STEP = 0.1  # of a hyperparameter's coordinate, so that nutpie's jittered starts are plausible


class Maps:
    """Poisson maps. `deaths`, `expected` and the pilot's `log_risk` have a row for each disease."""

    def __init__(self, adjacency, deaths, expected, log_risk):
        values, self.basis = np.linalg.eigh(laplacian(adjacency.toarray().astype(float)))
        variance = np.append(0, 1 / values[1:])  # connected, so only the constant is null
        self.variance = variance / np.exp(np.log(self.basis**2 @ variance).mean())
        self.deaths = deaths
        self.offset = np.log(expected)
        self.weight = expected * np.exp(log_risk)
        self.level = log_risk.mean(axis=1)
        self.effects = log_risk - self.level[:, None]

    def evidence(self, basis):
        """(h, b), such that the log-likelihood of a coefficient c is about b c - h c^2 / 2."""
        information = self.weight @ basis**2
        score = (self.deaths - self.weight) @ basis
        return information, information * (self.effects @ basis) + score


class SharedComponent:
    """A scaled ICAR, and a multiple of it plus iid effects. `pilot` is two sds and the loading."""

    def __init__(self, maps, form, pilot, *, sd_scale, loading_sd):
        self.form, self.pilot = form, pilot
        self.sd_scale, self.loading_sd = sd_scale, loading_sd
        n = len(maps.basis)
        self.shapes = {"sd": (2,), "loading": (1,), "shared": (n - 1,), "own": (n,)}
        self.basis = np.ascontiguousarray(maps.basis[:, 1:])
        self.size = np.sqrt(maps.variance[1:])
        self.own = [part[1] for part in maps.evidence(np.eye(n))]
        h, b = maps.evidence(self.basis)
        damping = 1 / (1 + pilot[1] ** 2 * h[1])  # the iid effects hide some of the second map
        self.h = h[0] + pilot[2] ** 2 * damping * h[1]
        self.b = b[0] + pilot[2] * damping * b[1]

    def __call__(self, xp, sd, loading, shared, own):
        sd, log_prior = _half_normal(xp, sd, self.pilot[:2], self.sd_scale)
        loading = self.pilot[2] + STEP * loading
        log_prior -= xp.sum(loading**2) / (2 * self.loading_sd**2)
        shared, first = self.normal(xp, shared, 0, sd[0] * self.size, self.h, self.b)
        shared = xp.dot(self.basis, shared)
        other, second = self.normal(xp, own, loading[0] * shared, sd[1], *self.own)
        return [sd, loading], xp.stack([shared, other]), log_prior + first + second

    def normal(self, xp, u, mean, sd, h, b):
        """Values with the prior N(mean, sd^2), and the log density of u."""
        if self.form == "centered":
            value = STEP * u / np.sqrt(h)
            return value, -xp.sum(((value - mean) / sd) ** 2 / 2 + xp.log(sd))
        if self.form == "non-centered":
            return mean + sd * u, -xp.sum(u**2) / 2
        z, log_prior = _whitened(xp, u, sd**2 * h, sd * (b - h * mean))
        return mean + sd * z, log_prior


class MultivariateBym2:
    """`pilot` is the sds, the mixing and the upper correlations. The mixing's prior is uniform."""

    def __init__(self, maps, form, pilot, *, sd_scale, lkj_shape):
        self.maps, self.form, self.sd_scale = maps, form, sd_scale
        count = len(maps.deaths)
        self.sd, self.mixing = pilot[:count], pilot[count]
        self.lkj = LkjRoot(count, pilot[count + 1 :], lkj_shape)
        self.shapes = {"sd": (count,), "mixing": (1,), "partial": self.lkj.start.shape}
        self.shapes["u"] = maps.deaths.shape
        self.h, self.b = maps.evidence(maps.basis)
        # Rotate the innovations, so that at the pilot they are about independent given the data.
        root = self.sd[:, None] * self.lkj(np, 0)[0]
        self.rotation = np.linalg.eigh((root.T * self.h.mean(axis=1)) @ root)[1]

    def __call__(self, xp, sd, mixing, partial, u):
        sd, log_prior = _half_normal(xp, sd, self.sd, self.sd_scale)
        mixing = 1 / (1 + xp.exp(-logit(self.mixing) - mixing))
        log_prior += xp.sum(xp.log(mixing) + xp.log1p(-mixing))
        lower, log_lkj = self.lkj(xp, partial)

        # Column j of the coefficients is size[j] * root @ z[:, j], for standard normal z.
        size = xp.sqrt(mixing[0] * self.maps.variance + 1 - mixing[0])
        root = xp.dot(sd[:, None] * lower, self.rotation)
        if self.form == "centered":
            coefficients = STEP * u / np.sqrt(self.h)
            z = xp.dot(xp.linalg.inv(root), coefficients) / size
            log_det = xp.sum(xp.log(sd * xp.diagonal(lower)))
            log_field = -xp.sum(z**2 / 2 + xp.log(size)) - len(self.maps.basis) * log_det
        else:
            if self.form == "non-centered":
                z, log_field = u, -xp.sum(u**2) / 2
            else:
                z, log_field = self.whitened(xp, u, root, size)
            coefficients = size * xp.dot(root, z)
        if len(self.sd) == 2:
            effects = xp.stack([xp.dot(self.maps.basis, coefficients[k]) for k in range(2)])
        else:
            effects = xp.dot(coefficients, self.maps.basis.T)
        correlations = xp.dot(lower, lower.T)[np.triu_indices(len(self.sd), 1)]
        return [sd, mixing, correlations], effects, log_prior + log_lkj + log_field

    def whitened(self, xp, u, root, size):
        """Away from the pilot the innovations are coupled, so a Jacobi step corrects their mean."""
        h = size**2 * xp.dot(root.T**2, self.h)
        guess = size * xp.dot(root.T, self.b) / (1 + h)
        score = size * xp.dot(root.T, self.b - self.h * size * xp.dot(root, guess))
        return _whitened(xp, u, h, score + h * guess)


class LkjRoot:
    """The Cholesky factor of an LKJ matrix, from the partial correlations of a C-vine.

    Those of column j are Beta(b, b) on (-1, 1), with b = shape + (count - 2 - j) / 2 (Lewandowski,
    Kurowicka and Joe, 2009). So the atanh of one has the density (1 - r^2)^b.
    """

    def __init__(self, count, correlations, shape):
        column, row = np.triu_indices(count, 1)
        matrix = np.eye(count)
        matrix[row, column] = matrix[column, row] = correlations
        lower = np.linalg.cholesky(matrix)
        left = 1 - np.cumsum(lower**2, axis=1) + lower**2
        self.start = np.arctanh(lower[row, column] / np.sqrt(left[row, column]))
        self.power = shape + (count - 2 - column) / 2
        self.identity = np.eye(count)
        rows, columns = np.indices((count, count)).reshape(2, -1, 1)
        self.here = ((rows == row) & (columns == column)).astype(float)
        self.before = ((rows == row) & (columns > column)).astype(float)

    def __call__(self, xp, u):
        partial = xp.tanh(self.start + STEP * u)
        log_left = xp.log1p(-(partial**2))
        lower = self.identity.ravel() + xp.dot(self.here, partial)
        lower *= xp.exp(xp.dot(self.before, log_left) / 2)
        return lower.reshape(self.identity.shape), xp.sum(self.power * log_left)


def compile_model(model, maps, fixed_sd):
    """For `nutpie_peer.sample`. Reports the hyperparameters, the intercepts and the predictors."""
    total = maps.weight.sum(axis=1)
    shapes = {"level": total.shape} | model.shapes

    def evaluate(xp, level, *point):
        hyperparameters, effects, log_density = model(xp, *point)
        # A shear, with unit Jacobian, frees each intercept from its map's weighted mean.
        means = xp.sum(effects * (maps.weight / total[:, None]), axis=1)
        intercepts = maps.level + level / np.sqrt(total) - means
        link = maps.offset + intercepts[:, None] + effects
        log_density -= xp.sum(intercepts**2) / (2 * fixed_sd**2)
        log_density += xp.sum(maps.deaths * link - xp.exp(link))
        return xp.concatenate([*hyperparameters, intercepts, link.ravel()]), log_density

    with pm.Model(check_bounds=False) as graph:
        point = [pm.Flat(name, shape=shape) for name, shape in shapes.items()]
        pm.Potential("posterior", evaluate(pt, *point)[1])
    return nutpie_peer.Compiled(
        model=nutpie.compile_pymc_model(graph, var_names=[]),
        shapes=shapes,
        report=lambda *point: evaluate(np, *point)[0],
        n_reported=len(evaluate(np, *map(np.zeros, shapes.values()))[0]),
    )


def _half_normal(xp, u, start, scale):
    log_sd = np.log(start) + STEP * u
    sd = xp.exp(log_sd)
    return sd, xp.sum(log_sd - sd**2 / (2 * scale**2))


def _whitened(xp, u, h, b):
    """Standard normal z, whose log-likelihood is about b z - h z^2 / 2, and u's log prior."""
    scale = 1 / xp.sqrt(1 + h)
    z = scale * (scale * b + u)
    return z, xp.sum(xp.log(scale) - z**2 / 2)
