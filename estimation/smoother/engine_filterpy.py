"""This is the reference engine: filterpy's Kalman filter and a textbook Rauch-Tung-Striebel smoother."""

import numpy as np
from filterpy.kalman import KalmanFilter

from ...numerics.buffers import Buffers
from ...numerics.vectors import Array
from ..state import DRIVING, MOTION
from .linear import LinearModel, Smoothed, Solve


def smooth(model: LinearModel, solve: Solve | None, buffers: Buffers) -> Smoothed:
    samples, channels, states = model.sensitivity.shape
    columns = model.bases.shape[2]
    all_Y = np.einsum("kci,cij->kcj", model.observations, model.bases, optimize=True)
    filters = {size: KalmanFilter(dim_x=states, dim_z=size) for size in range(1, channels + 1)}

    # X holds the estimate in column 0, and its derivatives by the parameters in the others.
    X, P = np.zeros((states, columns)), np.zeros((states, states))
    X_prior, X_post = buffers.take("X", 2, samples, states, columns)
    P_prior, P_post = buffers.take("P", 2, samples, states, states)
    whitened, cost = np.zeros((samples, channels, columns)), np.zeros(samples)
    for k in range(samples):
        used = np.isfinite(model.variance[k])
        F, Q, U = _transition(model, k)
        kf = filters[max(int(used.sum()), 1)]
        kf.x, kf.P = X[:, :1], P
        kf.predict(u=U[:, :1], B=np.eye(states), F=F, Q=Q)
        X, P = np.hstack([kf.x, (F @ X + U)[:, 1:]]), kf.P
        X_prior[k], P_prior[k] = X, P
        if used.any():
            H, Y = model.sensitivity[k, used], all_Y[k, used]
            innovations = Y - H @ X
            kf.update(Y[:, :1], R=np.diag(model.variance[k, used]), H=H)
            X, P = np.hstack([kf.x, (X + kf.K @ innovations)[:, 1:]]), kf.P
            S_root = np.linalg.cholesky(kf.S)
            whitened[k, used], cost[k] = np.linalg.solve(S_root, innovations), np.log(np.diag(S_root)).sum()
        X_post[k], P_post[k] = X, P

    # filterpy's own smoother knows nothing of the offsets, so it is wrong for an error state.
    X_smooth, P_smooth, P_prior_inverse = X_post.copy(), P_post.copy(), _inverse(P_prior)
    for k in range(samples - 2, -1, -1):
        gain = P_post[k] @ _transition(model, k + 1)[0].T @ P_prior_inverse[k + 1]
        X_smooth[k] += gain @ (X_smooth[k + 1] - X_prior[k + 1])
        P_smooth[k] += gain @ (P_smooth[k + 1] - P_prior[k + 1]) @ gain.T

    normal = np.einsum("kci,kcj->ij", whitened, whitened, optimize=True)
    step, root = solve(normal) if solve else (np.zeros(columns - 1), np.eye(columns - 1))
    fitted = solve is not None  # parameters fitted to these samples leave less information for the states

    def solved(X: Array) -> tuple[Array, Array]:
        """Return the value at the solved parameters, and the covariance that their error adds to it."""
        spread = X[..., 1:] @ root
        return X[..., 0] + X[..., 1:] @ step, spread @ spread.swapaxes(1, 2)

    correction, from_parameters = solved(X_smooth)
    filtered, filtered_from_parameters = solved(X_post[:, :MOTION])
    state_score, state_share = solved(P_prior_inverse @ (X_smooth - X_prior))
    H, precision = model.sensitivity, 1 / model.variance
    reading_score, reading_share = solved(precision[..., None] * (all_Y - H @ X_smooth))
    explained = precision**2 * np.einsum("kci,kij,kcj->kc", H, P_smooth, H)
    information = P_prior_inverse @ (P_prior - P_smooth) @ P_prior_inverse - fitted * state_share
    drift = slice(model.stepping, model.stepping + 3)
    return Smoothed(
        correction=correction,
        motion_covariance=(P_smooth + from_parameters)[:, :MOTION, :MOTION],
        filtered_correction=filtered,
        filtered_variance=np.einsum("kii->ki", P_post[:, :MOTION, :MOTION] + filtered_from_parameters),
        state_score=state_score,
        state_information=np.einsum("kii->ki", information),
        motion_information=information[:, :MOTION, :MOTION],
        drift_information=information[:, drift, drift],
        reading_score=reading_score,
        reading_information=precision - explained - fitted * np.einsum("kcc->kc", reading_share),
        cost=cost + np.sum((whitened @ np.r_[1.0, step]) ** 2, axis=1) / 2,
        last_by_parameters=X_post[-1, :MOTION, 1:] @ root,
    )


def _transition(model: LinearModel, k: int) -> tuple[Array, Array, Array]:
    """Return F, Q and the inputs (the offset beside G) of the step that leads to sample k, as full matrices."""
    F, Q = np.diag(model.decay[k]), np.diag(model.state_noise[k])
    F[:MOTION, :DRIVING], Q[:MOTION, :MOTION] = model.transition[k], model.motion_noise[k]
    U = np.zeros((len(F), model.bases.shape[2]))
    U[:, 0], U[:MOTION, 1 : 1 + model.parameter_drive.shape[2]] = model.offset[k], model.parameter_drive[k]
    return F, Q, U


def _inverse(covariances: Array) -> Array:
    """Invert each covariance. They are scaled first, because the states' variances span twenty decades."""
    sigmas = np.sqrt(np.einsum("kii->ki", covariances))
    scales = sigmas[:, :, None] * sigmas[:, None, :]
    return np.linalg.inv(covariances / scales) / scales
