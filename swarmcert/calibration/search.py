"""Finding the inputs at which a noisy simulator gives the features that are wanted, in few trials.

Inputs are scaled so that what is plausible beforehand is a standard normal distribution. Each round draws
trials round the best guess, fits a plane to their features, and takes the guess and the doubt that Bayes's
rule gives for that plane (iterated posterior linearisation). What the plane fails to explain counts as noise,
so steps are cautious while the trials are far apart.
"""

import numpy as np

from swarmcert.core.arrays import Array

FURTHEST = 3.0
"""No input goes beyond this many standard deviations."""
ROUNDS = 10
_FIRST_WIDTH, _LAST_WIDTH = 0.7, 0.12
_FORGETTING = 0.6
"""The weight that a round's trials keep in each later round."""


class Search:
    def __init__(self, inputs: int, wanted: Array, essential: Array) -> None:
        """`wanted` is in units of the error that does not matter. Only features that are not `essential`
        may be given up on, where the simulator cannot reach them."""
        self.wanted, self.essential = wanted, essential
        self.guess, self.doubt = np.zeros(inputs), np.eye(inputs)
        """The mean and the covariance of the inputs that would explain `wanted`."""
        self._rounds: list[tuple[Array, Array]] = []

    def propose(self, count: int) -> Array:
        """The next round's inputs, a row a trial."""
        done = len(self._rounds)
        width = _FIRST_WIDTH * (_LAST_WIDTH / _FIRST_WIDTH) ** (done / (ROUNDS - 1))
        steps = np.random.default_rng(done).standard_normal((-(-count // 2), len(self.guess)))
        # Some width in every direction, or the plane's slope would be lost in the noise.
        steps = width * steps @ np.linalg.cholesky(0.7 * self.doubt + 0.3 * np.eye(len(self.guess))).T
        return (self.guess + np.vstack([steps, -steps])[:count]).clip(-FURTHEST, FURTHEST)

    def learn(self, inputs: Array, features: Array) -> None:
        self._rounds.append((inputs, features - self.wanted))
        misses, slopes, noise, trials = self._plane()
        identity, step, distrust = np.eye(len(self.guess)), np.zeros(len(self.guess)), np.ones(len(misses))
        # As the trials close in, it is their mean that must match, and the noise of one trial matters less.
        share = max(0.5 ** len(self._rounds), 1 / trials)
        caution = 2 * identity
        for _ in range(10):
            weighted = np.linalg.solve(np.diag(distrust) + share * noise, slopes).T
            step = -np.linalg.solve(identity + caution + weighted @ slopes, self.guess + weighted @ misses)
            distrust = np.where(self.essential, 1, 1 + (misses + slopes @ step) ** 2 / 2)
        self.guess = (self.guess + step / max(1, np.abs(step).max())).clip(-FURTHEST, FURTHEST)
        self.doubt = np.linalg.inv(identity + slopes.T @ np.linalg.solve(np.diag(distrust) + noise, slopes))

    def _plane(self) -> tuple[Array, Array, Array, float]:
        """The misses at the guess, their slopes, the covariance of what is left, and the trials' weight."""
        inputs, misses = map(np.vstack, zip(*self._rounds, strict=True))
        recency = np.repeat(_FORGETTING ** np.arange(len(self._rounds))[::-1], len(self._rounds[0][0]))
        design, weights = np.column_stack([np.ones(len(inputs)), inputs - self.guess]), recency
        for _ in range(4):
            root = np.sqrt(weights)[:, None]
            plane = np.linalg.lstsq(root * design, root * misses)[0]
            left = misses - design @ plane
            # A flock that flew apart must not tilt the plane.
            size = (left**2 / (np.median(left**2, axis=0) + 1e-9)).mean(axis=1)
            weights = recency / np.maximum(size / (3 * np.median(size) + 1e-9), 1)
        return plane[0], plane[1:].T, (weights * left.T) @ left / weights.sum(), weights.sum()
