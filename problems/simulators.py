"""Small engineering models for the broad suite. Each maps n points of the unit box to F and G."""

import itertools

import numpy as np
from scipy import signal


def _between(u, low, high):
    return low + u * (high - low)


def truss(U, n_loads, limits_stress):
    """A plane cantilever with five bars a bay, whose areas are the variables.

    The objectives are its mass and its tip's deflection under each load. The largest stress is one
    more, or else a constraint.
    """
    bays, areas = U.shape[1] // 5, _between(U, 0.05, 2.0)
    nodes = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], dtype=float)
    pattern = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    bars = [(2 * bay + a, 2 * bay + b) for bay in range(bays) for a, b in pattern]
    strains, lengths = np.zeros((len(bars), len(nodes), 2)), np.zeros(len(bars))
    for k, (a, b) in enumerate(bars):
        lengths[k] = np.linalg.norm(nodes[b] - nodes[a])
        strains[k, b] = (nodes[b] - nodes[a]) / lengths[k] ** 2
        strains[k, a] = -strains[k, b]
    B = strains[:, 2:].reshape(len(bars), -1)  # the first two nodes are fixed
    loads = np.random.default_rng(bays).normal(size=(n_loads, B.shape[1])) ** 3
    stiffness = (B.T * (areas * lengths)[:, None]) @ B
    moves = np.linalg.solve(stiffness, loads.T / np.linalg.norm(loads, axis=1))
    stress = np.abs(B @ moves).max(axis=(1, 2))
    F = np.column_stack([areas @ lengths, np.linalg.norm(moves[:, -4:], axis=1)])
    return (F, stress[:, None] - 1.5 * bays) if limits_stress else (np.c_[F, stress], None)


def fir_filter(U, n_bands, limits_gain):
    """A symmetric FIR filter: the largest error in each band, which are passed and stopped in turn.

    The gain for white noise is one more objective, or else a constraint.
    """
    taps = _between(U, -0.4, 0.6)
    edges = np.linspace(0, np.pi, n_bands + 1) ** 1.2 / np.pi**0.2
    errors = []
    for band, (low, high) in enumerate(itertools.pairwise(edges)):
        frequencies = np.linspace(low + 0.1 * (high - low), high - 0.1 * (high - low), 12)
        response = taps @ np.cos(np.outer(np.arange(U.shape[1]), frequencies))
        errors.append(np.abs(response - (band % 2 == 0)).max(axis=1))
    gain = np.square(taps).sum(axis=1)
    F = np.column_stack(errors)
    return (F, gain[:, None] - 0.06 * U.shape[1]) if limits_gain else (np.c_[F, gain], None)


def pid_loop(U, order, delay, limits_overshoot):
    """A PID controller of a chain of lags with dead time, under a step and then a disturbance.

    The objectives are the integrated error after each, the control effort, and the gain for noise.
    The overshoot is one more, or else a constraint.
    """
    low, high = [0.05, 0.01, 0, 0.2, 0], [2.5, 0.8, 2, 2, 1]
    kp, ki, kd, lag, weight = _between(U, np.array(low), np.array(high)).T
    dt, steps = 0.4, 150
    A, B, C, *_ = signal.cont2discrete(signal.tf2ss([1], np.poly(-np.ones(order))), dt)
    state, integral, filtered = np.zeros((len(U), order)), 0.0, 0.0
    controls, outputs = [np.zeros(len(U))] * delay, []
    for step in range(steps):
        outputs.append(y := state @ C[0])
        integral = integral + dt * (1 - y)
        slope = (y - filtered) / (lag + dt)
        filtered = filtered + dt * slope
        controls.append(np.clip(kp * (weight - y) + ki * integral - kd * slope, -5, 5))
        state = state @ A.T + np.outer(controls[step] + (step >= steps // 2), B)
    first, second = np.split(np.array(outputs) - 1, 2)
    effort = np.abs(np.diff(controls, axis=0)).sum(axis=0)
    F = np.column_stack([abs(first).sum(0), abs(second).sum(0), effort, kp + kd / (lag + dt)])
    overshoot = first.max(axis=0)
    return (
        (F, overshoot[:, None] - 0.1) if limits_overshoot else (np.c_[F, overshoot.clip(0)], None)
    )


def lake(U):
    """A town's yearly release of phosphorus, in equal periods, into a lake that can tip.

    The dynamics are those of Carpenter, Ludwig and Brock (1999). The objectives are the peak
    pollution, the lost income, the changes of policy, and the share of years past the threshold.
    """
    years = 60
    releases = np.repeat(0.1 * U, years // U.shape[1], axis=1)
    inflows = np.random.default_rng(0).lognormal(np.log(0.02), 0.3, (years, 20))
    level, levels = np.zeros((len(U), 20)), []
    for release, inflow in zip(releases.T, inflows):
        level = 0.58 * level + level**2 / (1 + level**2) + release[:, None] + inflow
        levels.append(level)
    income = releases @ 0.98 ** np.arange(years)
    changes = np.abs(np.diff(U)).sum(axis=1)
    tipped = np.mean(np.array(levels) > 0.54, axis=(0, 2))
    return np.column_stack([np.mean(levels, axis=2).max(axis=0), -income, changes, tipped]), None
