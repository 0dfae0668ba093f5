"""Everything that fitting needs in memory, allocated once for any number of samples of one size."""

from typing import NamedTuple

import numpy as np

from dcoxsim.model.jit import Flags, Reals
from dcoxsim.model.likelihood import Evaluation, new_evaluation
from dcoxsim.model.newton import Search, new_search
from dcoxsim.model.sample import Sample, parameter_count

LOGLIK, MAXIMUM, RIVAL_LOGLIK, ADJUSTED_MAXIMUM = range(4)
SE, SE_LOWER, SE_UPPER = range(3)


class Estimate(NamedTuple):
    """One fit, on the scale of theta."""

    theta: Reals  # (P,) by the chosen method
    covariance: Reals  # (P, P)
    intervals: Reals  # (3, P) at SE, SE_LOWER and SE_UPPER
    logliks: Reals  # (4,) at theta, at the peak, at the rival (or −inf), and the adjusted profile's maximum
    peak: Reals  # (P,) the maximum of the likelihood
    rival: Reals  # (P,) the best other local maximum
    tangents: Reals  # (P, P) row j: how the constrained maximum moves per unit of parameter j
    thresholds: Reals  # (P,) what a parameter's profile must reach inside its interval
    fragile: Flags  # (1,) whether the likelihood may have several maxima


class Scratch(NamedTuple):
    held: Flags  # (P,) the free parameters of a constrained fit
    trial: Reals  # (P,) this and the next three belong to the profile
    inside: Reals
    latest: Reals
    tangent: Reals
    candidate: Reals  # (P,) this and the next two belong to the search for other maxima
    first_found: Reals
    directions: Reals  # (P, P)
    nearby_inverse: Reals  # (P, P) this and the next belong to the adjusted profile
    inverse: Reals


class Workspace(NamedTuple):
    state: Evaluation
    search: Search
    scratch: Scratch
    estimate: Estimate


def new_workspace(sample: Sample) -> Workspace:
    size = parameter_count(len(sample.covariates))
    scratch = Scratch(np.zeros(size, dtype=bool), *np.zeros((6, size)), *np.zeros((3, size, size)))
    estimate = Estimate(
        theta=np.zeros(size),
        covariance=np.zeros((size, size)),
        intervals=np.zeros((3, size)),
        logliks=np.zeros(4),
        peak=np.zeros(size),
        rival=np.zeros(size),
        tangents=np.zeros((size, size)),
        thresholds=np.zeros(size),
        fragile=np.zeros(1, dtype=bool),
    )
    return Workspace(new_evaluation(sample), new_search(size), scratch, estimate)
