"""The terms from which a place's next count is forecast. Time runs in whole horizons.

There is a term for each band around the place and each half-life. The slow ones are a smoothed and
moving hot-spot map, scaled to the whole feed's present level. The quick ones are near-repeats or an
epidemic, and each event's share of them goes to the places in a band by their size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.geography import Bands
from streamnet.model.periods import PeriodCounts

SLOW = 0
QUICK = 1

_QUICK_HALF_LIVES = np.array([0.1, 0.8])  # in horizons: the last one alone, and the last few
_FIRST_SLOW = 3.0
_SLOW_RATIO = 4.0  # from each slow half-life to the next
_MOST_SLOW = 5  # and then one more, which is endless


class Horizon(NamedTuple):
    """What was known at the start of one horizon."""

    period: int
    x: Floats  # [node, term]; in events
    seen: Flags  # [node]; whether it had had an event


class PlaceTerms:
    """Follows the counts, and gives every place's terms at the start of chosen horizons."""

    def __init__(self, periods: PeriodCounts, bands: Bands, rhythm: Floats) -> None:
        """`rhythm` [period + 1] is its mean level in each horizon, and then in the next."""
        self._periods = periods
        self._rhythm = rhythm
        self._members = [member for member in bands.members if member.nnz]
        slow = _FIRST_SLOW * _SLOW_RATIO ** np.arange(_MOST_SLOW)
        slow = slow[slow < len(periods.observed)]
        self._decays = 2 ** (-1 / np.concatenate((_QUICK_HALF_LIVES, slow, [np.inf])))
        quick = len(_QUICK_HALF_LIVES)
        self._quick = slice(quick)
        self._slow = slice(quick, None)
        self._level = self._best_level()

        maps = len(self._members) * (len(slow) + 1)
        of_feed = [QUICK] * quick + [SLOW] * (len(slow) + 1)
        self.groups: Ints = np.array(
            [SLOW] * (maps + 2) + of_feed + [QUICK] * (len(self._members) * quick)
        )

    def _best_level(self) -> int:
        """Return the half-life at which the feed's total is best predicted, by Poisson's score."""
        totals = self._periods.counts.sum(axis=1)
        exposures = self._periods.observed * self._rhythm[:-1]
        events, time, scores = np.zeros((3, len(self._decays)))
        for total, exposure in zip(totals.tolist(), exposures.tolist(), strict=True):
            if exposure > 0 and time[-1] > 0:
                expected = exposure * (events + 0.5) / time
                scores += total * np.log(expected) - expected
            if exposure > 0:
                events = self._decays * events + total
                time = self._decays * time + exposure
        return int(scores.argmax())

    def at(self, wanted: Flags) -> Iterator[Horizon]:
        """Yield the `wanted` [period + 1] horizons, but for any before the first event."""
        periods = self._periods
        events = np.zeros((len(self._decays), periods.node_count))
        time = np.zeros_like(events)
        for period, rhythm in enumerate(self._rhythm):
            if wanted[period] and events[-1].any():
                yield Horizon(period, rhythm * self._terms(events, time), events[-1] > 0)
            if period < len(periods.observed) and periods.observed[period] > 0:
                counts, watched = periods.row(period)
                decays = self._decays[:, None]
                if not watched.all():  # a blank cell leaves the node's rates as they were
                    decays = np.where(watched > 0, decays, 1)
                # The constant keeps a silent node's sums clear of the slow subnormal numbers.
                events = decays * events + (counts + 1e-100 * (events[-1] > 0))
                time = decays * time + rhythm * watched

    def _terms(self, events: Floats, time: Floats) -> Floats:
        """Return [node, term] from discounted events and watched time, as [half-life, node]."""
        rates = (events / np.maximum(time, 1e-9)).T
        totals = np.maximum(rates.sum(axis=0), 1e-50)
        level = totals[self._level]
        sizes = (events[-1] + 0.5) / np.where(time[-1] > 0, time[-1], time[-1].max())
        maps = rates[:, self._slow] * (level / totals[self._slow])
        # Places that have had no event yet must not thin out the terms of those that have.
        seen = np.count_nonzero(events[-1])
        terms = [member @ maps * (len(sizes) / member.nnz) for member in self._members]
        terms.append(np.tile([level / seen, level / events[-1].sum()], (len(sizes), 1)))
        terms.append(np.outer(sizes, totals / totals[-1]))
        for member in self._members:
            reached = np.maximum(member @ sizes, 1e-50)[:, None]
            terms.append(sizes[:, None] * (member @ (rates[:, self._quick] / reached)))
        return np.hstack(terms)
