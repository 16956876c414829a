"""The baseline's feature where nodes have backgrounds of their own.

    feature[k, i] = hours[i, slot(k)] · wave[k] · level[k, i]

`Background` holds what a fit found of these. `model.levels` follows the levels through a feed.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.kernels import interpreted_as, kernel
from streamnet.model.rhythm import Cycle, Rhythm


@dataclass(frozen=True)
class Background:
    """What a fit found of the backgrounds. A node that it never saw is taken as an average one."""

    cycle: Cycle
    shapes: Floats  # [shape, slot]; a lone one stands for whichever rhythm the steps carry
    mixes: Floats  # [node, shape]
    wave: Rhythm  # yearly, or flat
    epoch: int  # bins
    lives: Floats  # [life]; in bins
    blend: Floats  # the shares of the long-run, own [life] and feed's [life] rates; none if flat
    rates: Floats  # [node]; events per bin, from which the long-run rates start
    units: Floats  # [node]; the rate at which the level is 1

    @property
    def has_levels(self) -> bool:
        return len(self.blend) > 0

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's model, under the one rhythm."""
        return len(self.shapes) == 1 and self.wave.cycle.size == 1 and not self.has_levels

    def hours_alone(self) -> "Background":
        """Return the background without its wave and levels."""
        return replace(self, wave=Rhythm.flat(), blend=np.zeros(0))

    def for_nodes(self, nodes: int) -> "Background":
        """Return the background with arrays for exactly this many nodes."""
        later = max(nodes - len(self.rates), 0)
        usual = np.average(self.mixes, axis=0, weights=self.rates)
        return replace(
            self,
            mixes=np.vstack((self.mixes[:nodes], np.tile(usual, (later, 1)))),
            rates=np.append(self.rates[:nodes], np.full(later, self.rates.mean())),
            units=np.append(self.units[:nodes], np.full(later, self.rates.mean())),
        )

    def rhythms(self, rhythm: Rhythm) -> list[Rhythm]:
        """Return each shape as a rhythm, given the one that the feed's steps carry."""
        if len(self.shapes) == 1:
            return [rhythm]
        return [Rhythm(self.cycle, shape) for shape in self.shapes]

    def at(self, rhythm: Rhythm, index: Ints, nodes: Ints | slice = slice(None)) -> Floats:
        """Return hours · wave in the bins `index`, as [bin, node]."""
        wave = self.wave.at(index)
        return self.mixed([shape.at(index) * wave for shape in self.rhythms(rhythm)], nodes)

    def between(self, rhythm: Rhythm, edges: Ints) -> Floats:
        """Return about the sum of hours · wave between rising `edges`, as [stretch, node]."""
        ranges = edges[:-1], edges[1:]
        wave = self.wave.total(*ranges) / np.diff(edges)
        return self.mixed([shape.total(*ranges) * wave for shape in self.rhythms(rhythm)])

    def mixed(self, by_shape: list[Floats], nodes: Ints | slice = slice(None)) -> Floats:
        """Return these nodes' mixes of some figures [shape][time], as [time, node]."""
        return _mixed(np.array(by_shape, float), np.ascontiguousarray(self.mixes[nodes].T))


@interpreted_as(lambda figures, mixes: (figures[:, :, None] * mixes[:, None]).sum(axis=0))
@kernel
def _mixed(figures: Floats, mixes: Floats) -> Floats:
    """Return Σ figures [shape, time] · mixes [shape, node] over the shapes, in their order."""
    total = np.zeros((figures.shape[1], mixes.shape[1]))
    for time in range(len(total)):
        for shape in range(len(mixes)):
            figure = figures[shape, time]
            for node in range(mixes.shape[1]):
                total[time, node] += figure * mixes[shape, node]
    return total
