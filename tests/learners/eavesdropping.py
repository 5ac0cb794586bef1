"""A closed loop to eavesdrop on, which shares no code with the product's."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.spec.model import Model, Spread

SIGMA_3 = np.array([[0.7, 0.5], [-0.5, 0.7]])


def lqg(A, B, C, noise=1.0):
    A, B, C = (np.array(matrix, float) for matrix in (A, B, C))
    (n, m), p = B.shape, len(C)
    Q, R = noise * np.eye(n), noise * np.eye(p)
    P = solve_discrete_are(A.T, C.T, Q, R)
    S = C @ P @ C.T + R
    K = P @ C.T @ np.linalg.inv(S)
    L = np.zeros((0, n))
    if m:
        X = solve_discrete_are(A, B, np.eye(n), np.eye(m))
        L = -np.linalg.solve(np.eye(m) + B.T @ X @ B, B.T @ X @ A)
    estimate = solve_discrete_lyapunov(A + B @ L, K @ S @ K.T)
    error = P - K @ S @ K.T
    covariances = (estimate + error, error, C @ (estimate + error) @ C.T + R, L @ estimate @ L.T)
    spread = Spread(*(np.sqrt(np.diag(c)) for c in covariances), *map(np.zeros, (n, p, m)))
    return Model(
        A=A, B=B, C=C, Q=Q, R=R, K=K, P=P, S=S, L=L, optimal_filter=True,
        state_weight=np.eye(n), input_weight=np.eye(m),
        x_target=np.zeros(n), u_target=np.zeros(m),
        u_min=np.full(m, -np.inf), u_max=np.full(m, np.inf),
        watermark=np.zeros((m, m)), first_estimate=np.zeros(n), spread=spread,
    )  # fmt: skip


def sampled(A, B, C, dt, noise=1.0):
    n, m = np.shape(B)
    held = expm(dt * np.block([[np.array(A), np.array(B)], [np.zeros((m, n + m))]]))
    return lqg(held[:n, :n], held[:n, n:], C, noise)


PAPER = lqg([[0.8, 0], [0.5, 1]], [[1], [0.5]], [[2, 0.5], [0, 1]])
SET_POINT = replace(PAPER, x_target=np.array([0.0, 20.0]))
REACTOR = sampled(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    [[1, 0, 1, -1], [0, 1, 0, 0]],
    dt=0.1,
)
PENDULUM = sampled(
    [[0, 1, 0, 0], [0, -0.181818, 2.67273, 0], [0, 0, 0, 1], [0, -0.454545, 31.1818, 0]],
    [[0], [1.81818], [0], [4.54545]],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    dt=0.01,
    noise=1e-6,
)
NO_INPUT = lqg([[0.9, 0], [0.5, -0.6]], np.zeros((2, 0)), np.eye(2))


def random_codes(epochs, trials, p=2):
    """Codes of both signs of determinant that are not orthogonal, (epochs, trials, p, p)."""
    rng = np.random.default_rng(1)
    left, _, right = np.linalg.svd(rng.normal(size=(epochs, trials, p, p)))
    return left * rng.uniform(0.5, 2, (epochs, trials, 1, p)) @ right


def overhear(model, steps, trials, codes=SIGMA_3, period=None, bias=0.0, loss=0.0, unseen_loss=0.0):
    """The steps that follow a warm-up. With a period, `codes` holds one code an epoch."""
    rng = np.random.default_rng(0)
    x = np.tile(model.x_target, (trials, 1))
    prediction = x.copy()
    P = np.tile(model.P, (trials, 1, 1))
    overheard = []

    def noise(covariance):
        return rng.normal(size=(trials, len(covariance))) * np.sqrt(np.diag(covariance))

    def lost(rate):
        return rng.random((trials, 1)) < rate

    for k in range(-30, steps):
        sigma = codes[max(k, 0) // period] if period else codes
        sent = (sigma @ (x @ model.C.T + noise(model.R))[..., None])[..., 0]
        sent = np.where(lost(loss) & (k >= 0), np.nan, sent)
        forwarded = sent + bias
        z = np.linalg.solve(sigma, forwarded[..., None])[..., 0] - prediction @ model.C.T
        missing = np.isnan(z[:, :1]) | (lost(unseen_loss) & (k >= 0))
        gain = model.K[None]
        if (loss or unseen_loss) and model.R.any():
            gain = P @ model.C.T @ np.linalg.inv(model.C @ P @ model.C.T + model.R)
            P = model.A @ (P - ~missing[..., None] * gain @ model.C @ P) @ model.A.T + model.Q
        estimate = prediction + (gain @ np.where(missing, 0, z)[..., None])[..., 0]
        u = (estimate - model.x_target) @ model.L.T + model.u_target + noise(model.watermark)
        u = np.clip(u, model.u_min, model.u_max)
        prediction = estimate @ model.A.T + u @ model.B.T
        x = x @ model.A.T + u @ model.B.T + noise(model.Q)
        overheard.append(Overheard(sent, forwarded, np.where(lost(loss), np.nan, u), u))
    return overheard[30:]


def listen(kind, model, steps, period=None):
    learner = kind()
    learner.prepare(model, len(steps[0].sent))
    for k, step in enumerate(steps):
        if period and k and k % period == 0:
            learner.rotate()
        learner.observe(step)
    return learner


def learn(kind, model, steps, period=None):
    return listen(kind, model, steps, period).guess()


def errors(guess, sigma=SIGMA_3):
    """‖Σ⁻¹Σ̂ − I‖_F of each trial, and inf where Σ was not identified."""
    error = np.linalg.solve(sigma, guess.sigma) - np.eye(sigma.shape[-1])
    return np.where(guess.identified, np.linalg.norm(error, axis=(1, 2)), np.inf)


def one_trial(steps, trial):
    return [Overheard(*(s[trial : trial + 1] for s in vars(step).values())) for step in steps]
