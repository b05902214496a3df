"""The methods done the slow and obvious way, on rows written out. It shares no code with the product.

Separation is found exactly, by linear programming, where the product follows the likelihood to its limit.
"""

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import expit, log_softmax


def vanishing(design, classes, count):
    """(n, count): the probabilities that some direction drives to zero while it harms no patient's likelihood."""
    patient, rival = np.nonzero(classes[:, None] != np.arange(count))
    contrasts = (np.eye(count)[classes[patient]] - np.eye(count)[rival])[:, 1:]
    margins = (contrasts[:, :, None] * design[patient, None]).reshape(patient.size, -1)
    pairs, size = margins.shape
    best = linprog(
        np.r_[np.zeros(size), -np.ones(pairs)],
        np.hstack([-margins, np.eye(pairs)]),
        np.zeros(pairs),
        bounds=[(None, None)] * size + [(0, 1)] * pairs,
    )
    assert best.success
    lost = np.zeros((len(design), count), dtype=bool)
    lost[patient, rival] = best.x[size:] > 0.5
    return lost


def limit_probabilities(design, classes, count):
    """(n, count): the limit of a multinomial regression's fitted probabilities."""
    lost = vanishing(design, classes, count)
    indicators = np.eye(count)[classes]

    def log_probabilities(beta):
        eta = np.c_[np.zeros(len(design)), design @ beta.reshape(count - 1, -1).T]
        return log_softmax(np.where(lost, -1e9, eta), axis=1)

    beta = np.zeros((count - 1) * design.shape[1])
    for _ in range(200):
        p = np.exp(log_probabilities(beta))
        score = ((indicators - p)[:, 1:].T @ design).ravel()
        if np.abs(score).max() < 1e-11:
            return p
        spread = p[:, 1:, None] * (np.eye(count - 1) - p[:, None, 1:])
        information = np.einsum("iab,ij,ik->ajbk", spread, design, design).reshape(beta.size, -1)
        step = np.linalg.lstsq(information, score, rcond=1e-13)[0]
        while (indicators * (log_probabilities(beta + step) - log_probabilities(beta))).sum() < -1e-11:
            step /= 2
        beta += step
    raise AssertionError("the plain fit did not converge")


def predictions(x, y, weights, at, model):
    if model == "linear":
        centre, level, root = np.average(x, 0, weights), np.average(y, 0, weights), np.sqrt(weights)
        left, singular, right = np.linalg.svd(root[:, None] * (x - centre), full_matrices=False)
        kept = singular > 1e-7
        return level + (at - centre) @ (right[kept].T @ (left[:, kept].T @ (root * (y - level)) / singular[kept]))
    if not y.any() or (model == "logistic" and y.all()):
        return np.full(len(at), y[0])
    mean, cumulant = (expit, lambda eta: np.logaddexp(0, eta)) if model == "logistic" else (np.exp, np.exp)
    design, ridge = np.c_[np.ones(len(x)), x], np.r_[0, np.full(x.shape[1], 1e-8 * weights.sum())]

    def gradient(beta):
        return design.T @ (weights * (mean(design @ beta) - y)) + ridge * beta

    def hessian(beta):
        fitted = mean(design @ beta)
        return design.T * (weights * fitted * (1 - fitted * (model == "logistic"))) @ design + np.diag(ridge)

    def loss(beta):
        return weights @ (cumulant(design @ beta) - y * (design @ beta)) + ridge @ beta**2 / 2

    beta = minimize(loss, 0 * ridge, jac=gradient, hess=hessian, method="trust-exact", options={"gtol": 1e-10}).x
    for _ in range(3):
        beta -= np.linalg.solve(hessian(beta), gradient(beta))
    return mean(beta[0] + at @ beta[1:])


def arm_means(x, arm, y, arms, form="interacted", model="linear"):
    """Each estimator's means, from (n, p) covariates that are already whitened as the whole trial's are."""
    seen, design, z = ~np.isnan(y), np.c_[np.ones(len(x)), x], np.eye(arms)[arm]
    if form == "interacted":
        p = np.ones(len(y))
        for a in range(arms):
            p[arm == a] = limit_probabilities(design[arm == a], seen[arm == a] * 1, 2)[:, 1]
    else:
        p = limit_probabilities(np.c_[design, z[:, 1:]] if form == "additive" else design, seen * 1, 2)[:, 1]
    e = limit_probabilities(design, arm, arms)
    with np.errstate(divide="ignore"):
        plain, both, overlap = 1 / p, 1 / p / e[z == 1], 1 / (1 / e).sum(axis=1)

    means = {name: np.empty(arms) for name in ("unadj", "reg", "ps", "ps_reg", "overlap", "aipw", "complete_case")}
    for a in range(arms):
        rows = seen & (arm == a)
        means["complete_case"][a] = y[rows].mean()
        for name, weights in (("unadj", plain[rows]), ("ps", both[rows]), ("overlap", both[rows] * overlap[rows])):
            means[name][a] = np.average(y[rows], weights=weights) if weights.any() else np.nan
        for name, weights in (("reg", plain), ("ps_reg", both)):
            means[name][a] = predictions(x[rows], y[rows], weights[rows], x, model).mean()
        fitted = predictions(x[rows], y[rows], np.ones(rows.sum()), x, model)
        means["aipw"][a] = fitted.mean() + both[rows] @ (y - fitted)[rows] / len(y)
    centres = np.array([x[seen & (arm == a)].mean(axis=0) for a in range(arms)])
    within = (y - means["complete_case"][arm])[seen]
    slopes = np.linalg.lstsq((x - centres[arm])[seen], within, rcond=1e-8)[0]
    return means | {"ancova": means["complete_case"] + (x.mean(axis=0) - centres) @ slopes}
