"""Targets that sit on the edges of the parameter range."""

import numpy as np
import scipy.linalg
from reference import haar

N = 5


def near(unitary, size, seed=0):
    h = np.random.default_rng(seed).normal(size=(len(unitary), len(unitary), 2)) @ [1, 1j]
    return unitary @ scipy.linalg.expm(1j * size * (h + h.conj().T))


EYE = np.eye(N, dtype=complex)
TARGETS = {
    "identity": EYE,
    "swap": EYE[[1, 0, 2, 3, 4]],
    "reversal": EYE[::-1],
    "cycle": EYE[[1, 2, 0, 3, 4]],
    "signs": EYE * [1, -1, 1, -1, -1],
    "just over": EYE * (1 + 1e-12),
    "near identity": near(EYE, 1e-9),
    "near reversal": near(EYE[::-1], 1e-9),
    "underflow": near(EYE, 1e-170),
    "blocks": scipy.linalg.block_diag(haar(2), haar(3)),
    "sparse": scipy.linalg.block_diag(haar(2), 1j, haar(2, 1))[[3, 0, 4, 2, 1]],
    "dft": scipy.linalg.dft(N, scale="sqrtn"),
    "below zero": EYE * np.exp(-1e-17j),
    "haar": haar(N),
}
