"""Means over a uniform time on (0, T). In v = log(T/t) such a mean is ∫₀^∞ e^(−v)·f dv."""

import numpy as np

from dcoxsim.compiler.arrays import Matrix

V_EDGES = np.array([0.0, 0.5, 1.5, 3, 5, 8, 12, 17, 24, 32, 40])  # panels that follow e^(−v)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def gauss_legendre(edges: Matrix) -> tuple[Matrix, Matrix]:
    """Nodes and weights for the panels between each row's sorted edges."""
    half = np.diff(edges)[:, :, None] / 2
    nodes = (edges[:, :-1, None] + half * (1 + _POINTS)).reshape(len(edges), -1)
    return nodes, (half * _WEIGHTS).reshape(nodes.shape)


def panel_nodes(edges: Matrix) -> tuple[Matrix, Matrix]:
    """Nodes in v, and their weights times e^(−v)."""
    v, weights = gauss_legendre(edges)
    return v, weights * np.exp(-v)
