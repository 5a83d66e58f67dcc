"""Elastic net subspace clustering (You, Li, Robinson and Vidal, 2016). For each sample,

    minimize  λ‖c‖₁ + (1 − λ)/2 ‖c‖² + γⱼ/2 ‖xⱼ − Xᵀc‖²   subject to  cⱼ = 0.

λ is `l1_ratio`. γⱼ is `gamma` times λ / maxᵢ |xᵢ·xⱼ|, the smallest γⱼ at which c is nonzero.

Only a sample with |xᵢ·δ| > λ can have a nonzero weight, where δ = γⱼ(xⱼ − Xᵀc) is the paper's oracle point. So the
problem is solved exactly on a small active set, and samples that violate this bound are added until none does.
A block of samples is processed together. A large active set takes many iterations to build, so ADMM estimates it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fssc.solvers.active_set import group_by_active_set_size, pack_active_sets, reduce_objective
from fssc.solvers.admm import run_admm_iteration
from fssc.solvers.base import Parameter
from fssc.solvers.blockwise import solve_column_blocks
from fssc.solvers.custom import make_custom_method
from fssc.solvers.fssc import OFF_DIAGONAL_K_PARAMETER
from fssc.utils.linalg import ThinSVD, compute_thin_svd
from fssc.utils.progress import emit_convergence_warning

# The atoms are split into random groups, and each group's most correlated atom is a candidate.
# This is much faster than a global top-k.
_MIN_GROUP_COUNT, _MAX_GROUP_COUNT = 8, 128
_TOLERANCE = 1e-5
# Keeps the lasso's linear system solvable if the active atoms are linearly dependent.
_MIN_RIDGE = 1e-7
_MAX_ITERATIONS = 500
_ADMM_ITERATIONS = 60
# ADMM converges fastest with a penalty of about this value times √n_samples.
_ADMM_PENALTY_FACTOR = 1.1
# Measured costs, in multiply-adds: ADMM's elementwise work per atom, and the active set's per entry of its Gram matrix.
_ADMM_COST_PER_ATOM, _ACTIVE_SET_COST_PER_GRAM_ENTRY = 50, 170


def solve_ensc(X: np.ndarray, gamma: float, l1_ratio: float) -> sparse.csc_array:
    """Return C of shape (n_samples, n_samples), whose column j reconstructs row j of X.

    >>> solve_ensc(np.array([[1.0, 0], [1, 0], [0, 1]]), gamma=10, l1_ratio=1).toarray()[:, 0].round(4)
    array([0. , 0.9, 0. ])
    """
    problem = _ElasticNetProblem(np.asarray(X, dtype=float), gamma, l1_ratio)
    coefficients = solve_column_blocks(problem.solve_block, len(X), "Solving EnSC")
    if problem.unconverged_samples:
        emit_convergence_warning(
            f"EnSC had not converged for {len(problem.unconverged_samples):,} of {len(X):,} samples. Try a smaller γ."
        )
    return coefficients


class _ElasticNetProblem:
    """The dictionary and the parameters that all blocks share. The objective is divided by λ, so the bound is 1."""

    def __init__(self, X: np.ndarray, gamma: float, l1_ratio: float) -> None:
        self.gamma = gamma
        self.ridge = max((1 - l1_ratio) / l1_ratio, _MIN_RIDGE)
        X = X / (np.abs(X).max() or 1)
        if X.shape[1] > len(X):  # Only inner products matter, and n_samples columns preserve them.
            X = np.transpose(np.linalg.qr(X.T, mode="r"))
        # Zero rows pad the groups to equal size. One more, at `padding_index`, fills unused slots of an active set.
        self.atoms = np.pad(X, ((0, -len(X) % _MAX_GROUP_COUNT + 1), (0, 0)))
        self.padding_index = len(self.atoms) - 1
        self.permutation = np.random.default_rng(0).permutation(self.padding_index)
        self.inverse_permutation = np.append(np.argsort(self.permutation), self.padding_index)
        permuted_atoms = self.atoms[np.append(self.permutation, self.padding_index)]
        self.float32_dictionary = np.ascontiguousarray(permuted_atoms.T, dtype=np.float32)
        self.n_samples = len(X)
        self.unconverged_samples: list[int] = []

    def find_candidate_atoms(self, points: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each point the most correlated atom of each group outside `excluded`, and the inner products.

        The group count grows with the active set. It falls again as the set's size approaches the dimension, where
        most new atoms would only replace others.
        """
        active_count = np.median((excluded != self.padding_index).sum(axis=1))
        target_count = min(active_count, (points.shape[1] - active_count) / 2)
        group_count = 2 ** int(np.log2(np.clip(target_count, _MIN_GROUP_COUNT, _MAX_GROUP_COUNT)))
        groups = np.arange(self.padding_index).reshape(group_count, -1)
        correlations = points.astype(np.float32) @ self.float32_dictionary
        np.abs(correlations, out=correlations)
        np.put_along_axis(correlations, self.inverse_permutation[excluded], -1, axis=1)
        positions = correlations[:, :-1].reshape(-1, *groups.shape).argmax(axis=2) + groups[:, 0]
        is_excluded = np.take_along_axis(correlations, positions, axis=1) < 0
        candidates = np.where(is_excluded, self.padding_index, self.permutation[positions])
        return candidates, np.einsum("bhd,bd->bh", self.atoms.take(candidates, axis=0), points)

    def solve_block(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the support and the weights of `samples`, with one zero-padded row per sample."""
        pending = np.arange(len(samples))
        targets = self.atoms[samples]
        candidates, products = self.find_candidate_atoms(targets, samples[:, None])
        max_products = np.abs(products).max(axis=1, keepdims=True)
        is_correlated = max_products > 1e-9 * np.square(targets).sum(axis=1, keepdims=True)
        gammas = self.gamma / np.where(is_correlated, max_products, np.inf)
        products *= gammas
        support, weights = np.empty((len(samples), 0), dtype=int), np.empty((len(samples), 0))
        oracle_points = gammas * targets
        solutions = []
        has_used_admm = False
        for iteration in range(_MAX_ITERATIONS + 1):
            violates_bound = np.abs(products) > 1 + _TOLERANCE
            is_pending = violates_bound.any(axis=1)
            if iteration == _MAX_ITERATIONS:
                self.unconverged_samples += samples[pending[is_pending]].tolist()
                is_pending[:] = False
            solutions.append((pending[~is_pending], support[~is_pending], weights[~is_pending]))
            if not is_pending.any():
                break

            pending, targets, gammas = pending[is_pending], targets[is_pending], gammas[is_pending]
            if not has_used_admm and self._is_admm_faster(weights[is_pending], violates_bound[is_pending]):
                has_used_admm = True
                weights = self._estimate_weights(
                    samples[pending], gammas, support[is_pending], weights[is_pending], oracle_points[is_pending]
                )
                signs, support = np.sign(weights), np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
            else:
                signs = np.hstack([np.sign(weights), np.sign(products) * violates_bound])[is_pending]
                support = np.hstack([support, candidates])[is_pending]
                weights = np.hstack([weights, np.zeros_like(products)])[is_pending]
            signs, support, weights = pack_active_sets(signs, support, weights)

            oracle_points = np.empty_like(targets)
            for rows, width in group_by_active_set_size(signs):
                slots = np.s_[rows, :width]
                weights[slots], oracle_points[rows] = self._update_weights(
                    targets[rows], gammas[rows], support[slots], signs[slots], weights[slots]
                )
            excluded = np.hstack([samples[pending, None], np.where(weights != 0, support, self.padding_index)])
            candidates, products = self.find_candidate_atoms(oracle_points, excluded)
        return _merge_solutions(solutions, len(samples))

    def _is_admm_faster(self, weights: np.ndarray, violates_bound: np.ndarray) -> bool:
        """Return whether the active sets are large for the dictionary's size, and most candidates would still enter."""
        active_count = np.median(np.count_nonzero(weights, axis=1))
        admm_cost = self.n_samples * (self.atoms.shape[1] + _ADMM_COST_PER_ATOM)
        return bool(_ACTIVE_SET_COST_PER_GRAM_ENTRY * active_count**2 > admm_cost and violates_bound.mean() > 0.5)

    @cached_property
    def _float32_svd(self) -> ThinSVD:
        svd = compute_thin_svd(self.atoms[: self.n_samples])
        return replace(svd, left_vectors=svd.left_vectors.astype(np.float32))

    def _estimate_weights(
        self,
        samples: np.ndarray,
        gammas: np.ndarray,
        support: np.ndarray,
        weights: np.ndarray,
        oracle_points: np.ndarray,
    ) -> np.ndarray:
        """Return approximate columns of C as rows, of shape (len(samples), n_samples), from `_ADMM_ITERATIONS`.

        ADMM starts from `weights` on `support`. Its dual variable starts at the atoms' products with `oracle_points`.
        """
        penalty = _ADMM_PENALTY_FACTOR * self.n_samples**0.5
        curvatures = gammas * self._float32_svd.singular_values**2
        gains = (curvatures / (curvatures + penalty)).astype(np.float32)
        state = (oracle_points / penalty @ self.atoms[: self.n_samples].T).astype(np.float32)
        rows, slots = np.nonzero(weights)
        state[rows, support[rows, slots]] += weights[rows, slots]
        for _ in range(_ADMM_ITERATIONS):
            weights, _ = run_admm_iteration(state, samples, self._float32_svd.left_vectors, penalty, gains, self.ridge)
        return weights.astype(float)

    def _update_weights(
        self, targets: np.ndarray, gammas: np.ndarray, support: np.ndarray, signs: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights after one iteration on the active sets `support`, and their oracle points."""
        atoms = self.atoms.take(support, axis=0)
        gram = atoms @ atoms.transpose(0, 2, 1)
        gram *= gammas[..., None]
        np.einsum("bmm->bm", gram)[:] += self.ridge
        weights = reduce_objective(gram, gammas * np.matvec(atoms, targets) - signs, signs, weights)
        return weights, gammas * (targets - np.vecmat(weights, atoms))


def _merge_solutions(
    solutions: list[tuple[np.ndarray, np.ndarray, np.ndarray]], row_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Combine (rows, support, weights) of different widths into zero-padded arrays."""
    width = max(support.shape[1] for _, support, _ in solutions)
    all_support, all_weights = np.zeros((row_count, width), dtype=int), np.zeros((row_count, width))
    for rows, support, weights in solutions:
        all_support[rows, : support.shape[1]] = support
        all_weights[rows, : support.shape[1]] = weights
    return all_support, all_weights


GAMMA_PARAMETER = Parameter(
    "gamma",
    "γ",
    "fit against sparsity",
    "How exactly each sample must be rebuilt. Near 1 it uses one or two others; a larger γ brings in more.",
    min_value=1.5,
    max_value=10_000,
    defaults={"images": 50.0, "trajectories": 1000.0, "vectors": 200.0},
    grids={"images": (5, 15, 50, 200), "trajectories": (200, 1000, 5000)},
)
L1_RATIO_PARAMETER = Parameter(
    "l1_ratio",
    "λ",
    "share of the lasso",
    "At 1 the weights are as few as SSC's. Less spreads them over more samples, which holds a group together.",
    min_value=0.1,
    max_value=1.0,
    defaults={"images": 0.9, "vectors": 0.95},
    grids={"images": (0.9, 1)},
)
METHOD = make_custom_method(
    "ensc",
    solve_ensc,
    {"l1_ratio": L1_RATIO_PARAMETER, "gamma": GAMMA_PARAMETER},
    k_parameter=replace(
        OFF_DIAGONAL_K_PARAMETER,
        defaults={"images": 4, "trajectories": 10, "vectors": 20},
        grids={"images": (3, 4, 6, 10, 20)},
    ),
    title="EnSC",
    summary="Rebuilds each sample by an elastic net, which lies between SSC's few weights and FSSC's many.",
    output_kind="coefficients",
    runtime_rank=4,
)
