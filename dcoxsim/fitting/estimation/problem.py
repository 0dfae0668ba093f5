"""A data set and a model, arranged for the kernels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.data.outcome import Outcome
from dcoxsim.model.baselines import BASELINES
from dcoxsim.model.estimation import estimate
from dcoxsim.model.search.restarts import stand_in_intercept
from dcoxsim.model.sample import build_sample, mask_of, model_positions
from dcoxsim.model.status import NOT_CONVERGED
from dcoxsim.model.search.workspace import new_workspace

_FAR_FROM_ORIGIN = 10.0  # standard deviations


def is_far(column: Reals) -> bool:
    return bool(abs(column.mean()) > _FAR_FROM_ORIGIN * column.std())


class Problem:
    """Parameters are in the order log a, log b, scale terms, shape terms, s, without s where there is no frailty.

    A column far from 0 is centred wherever a or b can take over the constant, which changes no likelihood.
    """

    def __init__(
        self,
        baseline: str,
        outcome: Outcome,
        scale: Mapping[str, Reals],
        shape: Mapping[str, Reals],
        frailty: bool,
        centre_scale: bool = True,
        centre_shape: bool = True,
    ) -> None:
        self.baseline, self.outcome, self.scale, self.shape, self.frailty = baseline, outcome, scale, shape, frailty
        self.origin_matters = bool(shape) and not BASELINES[baseline].A_IS_INTERCEPT
        keys = [
            [(name, float(column.mean()) if centre and is_far(column) else 0.0) for name, column in term.items()]
            for term, centre in ((scale, centre_scale and not self.origin_matters), (shape, centre_shape))
        ]
        self.offsets = np.array([offset for term in keys for _, offset in term])
        self.names = ["a", "b", *(f"scale.{name}" for name in scale), *(f"shape.{name}" for name in shape)]
        self.names += ["sigma2"] * frailty
        distinct = list(dict.fromkeys(keys[0] + keys[1]))
        covariates = np.empty((len(distinct), len(outcome.time)))
        for index, (name, offset) in enumerate(distinct):
            covariates[index] = (scale[name] if name in scale else shape[name]) - offset
        codes = outcome.cluster.codes if frailty and outcome.cluster is not None else np.zeros(len(outcome.time))
        # Without frailty the two kinds of late start are one model, and H(t) − H(start) is the better conditioned.
        self.sample = build_sample(
            baseline,
            outcome.time,
            outcome.event,
            codes.astype(np.int64),
            covariates.T,
            outcome.begin,
            outcome.truncated and frailty,
        )
        self.positions = model_positions(
            len(distinct), map(distinct.index, keys[0]), map(distinct.index, keys[1]), frailty
        )
        self.free = mask_of(len(distinct), self.positions)
        self.work = new_workspace(self.sample)
        self.status, self.adjusted, self.z = NOT_CONVERGED, False, math.nan

    def solve(self, adjusted: bool = False, level: float = 0.95) -> "Problem":
        self.level = level
        self.adjusted, self.z = adjusted, float(special.ndtri((1 + level) / 2))
        self.status = estimate(self.sample, self.work, self.free, adjusted, self.z)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """The kernels' memory cannot be pickled, so a copy is solved anew."""
        arguments = (self.baseline, self.outcome, self.scale, self.shape, self.frailty)
        return Problem, arguments, (self.adjusted, self.level)

    def __setstate__(self, settings: tuple[bool, float]) -> None:
        self.solve(*settings)

    @property
    def cluster_count(self) -> int:
        return 1 if self.outcome.cluster is None or not self.frailty else len(self.outcome.cluster.categories)

    @property
    def has_stand_in_intercept(self) -> bool:
        """Whether the likelihood may peak at several values of a."""
        return stand_in_intercept(self.sample, self.free, self.work.estimate.peak) >= 0

    @property
    def theta(self) -> Reals:
        return self.work.estimate.theta[self.positions]

    @property
    def covariance(self) -> Matrix:
        return self.work.estimate.covariance[np.ix_(self.positions, self.positions)]


def uncentred(baseline: str, theta: Reals, offsets: Reals, scale_terms: int) -> tuple[Reals, Matrix]:
    """The parameters for the columns as the user gave them, and their derivatives by those of the centred ones."""
    scale, shape = slice(2, 2 + scale_terms), slice(2 + scale_terms, 2 + len(offsets))
    moved, jacobian = theta.copy(), np.eye(len(theta))
    if offsets[:scale_terms].any():
        eta = -float(theta[scale] @ offsets[:scale_terms])
        moved[0], jacobian[0, 1], by_eta = BASELINES[baseline].absorb(theta[0], theta[1], eta)
        jacobian[0, scale] = -by_eta * offsets[:scale_terms]
    moved[1] -= theta[shape] @ offsets[scale_terms:]
    jacobian[1, shape] = -offsets[scale_terms:]
    return moved, jacobian
