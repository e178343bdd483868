"""A local search for the best set of parameters of each size."""

from collections.abc import Sequence

import numpy as np

from bayesfet.gmid.bsim_parameters import Setting, Tunable
from bayesfet.gmid.comparison import mean_error
from bayesfet.gmid.search import Fit, Search

_TRIED_PER_ROUND = 8
_ROUNDS = 4
_GOOD_MISFIT = 0.5
"""Percent. A fit that is this close leaves nothing for another set to find."""


def rank(fit: Fit) -> float:
    """The posterior decides between cards that are inside the corners, and Err(L) otherwise."""
    return fit.deviance + 2 * len(fit.scores) * float(np.log(mean_error(fit.scores) + 2))


class Subsets:
    def __init__(self, search: Search, tunables: Sequence[Tunable]):
        self._search, self._tunables = search, tunables
        self._begun: set[frozenset[Tunable]] = {frozenset()}
        self._fits: list[Fit] = []

    def attempt(self, starts: Sequence[Setting]) -> list[Fit]:
        """Fit the sets that have not been tried."""
        fresh = {frozenset(s): s for s in starts if frozenset(s) not in self._begun}
        self._begun.update(fresh)
        fits = self._search.fit(list(fresh.values()))
        self._fits += fits
        return fits

    def ranked(self, size: int) -> list[Fit]:
        return sorted((fit for fit in self._fits if len(fit.setting) == size), key=rank)

    def best(self, size: int) -> Fit | None:
        return next(iter(self.ranked(size)), None)

    def explore(self, size: int, around: Fit) -> None:
        """Move to the best set that a linearisation suggests, until none is better."""
        for _ in range(_ROUNDS):
            self.attempt(self._search.promising(around, self._tunables, size, _TRIED_PER_ROUND))
            leader = self.best(size)
            if leader is around and around.misfit > _GOOD_MISFIT:
                # A wrong parameter that has moved far hides the right one from that view.
                views = self.reduce(around)
                self.attempt(
                    [s for v in views for s in self._search.promising(v, self._tunables, size, 4)]
                )
                leader = self.best(size)
            if leader is None or leader is around:
                return
            around = leader

    def reduce(self, fit: Fit) -> list[Fit]:
        """Refit with each parameter left out in turn."""
        starts = [{k: z for k, z in fit.setting.items() if k != out} for out in fit.setting]
        return self.attempt(starts)

    def shrink(self, size: int, above: Fit) -> None:
        self.reduce(above)
        self.attempt(self._search.promising(above, self._tunables, size, _TRIED_PER_ROUND // 2))
