"""Simulated incidents in a city, with hot spots that stay or move, and with or without a spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from streamnet.model.arrays import Floats
from streamnet.model.places import EARTH_RADIUS, Places
from streamnet_connectors.grid import Grid

_CORNER = np.array([41.2, -87.9])  # degrees
_METRES = np.radians(EARTH_RADIUS) * np.array([1, np.cos(np.radians(41.5))])  # in a degree
_START = np.datetime64("2020-01-01", "s")
_HOT_SHARE = 0.6  # of the background events

Movement = Literal["none", "drift", "jump", "flare"]


@dataclass(frozen=True)
class City:
    """A square city. Its events have weekdays and seasons."""

    days: int = 730
    daily_events: float = 25  # in the background
    cell_metres: float = 250
    side: int = 40  # cells
    hot_spots: int = 20
    # They wander by their own width, move elsewhere, or wax and wane, in about `hot_days`.
    movement: Movement = "none"
    hot_days: float = 90
    spread: Sequence[float] = ()  # extra events in an event's own cell, and in each ring around it
    half_life_days: float = 4

    def incidents(self, seed: int) -> pl.DataFrame:
        """Return the columns `time`, `lat` and `lon`, oldest first."""
        rng = np.random.default_rng(seed)
        generations = [self._background(rng)]
        while len(generations[-1]):
            generations.append(self._offspring(generations[-1], rng))
        events = np.vstack(generations)
        events = events[np.argsort(events[:, 0])]
        latitude, longitude = (_CORNER + events[:, 1:] / _METRES).T
        times = _START + (events[:, 0] * 86400).astype("timedelta64[s]")
        return pl.DataFrame({"time": times.astype("M8[ms]"), "lat": latitude, "lon": longitude})

    def _background(self, rng: np.random.Generator) -> Floats:
        """Return [event, day | metres north | metres east]."""
        width = self.side * self.cell_metres
        radius = 1.5 * self.cell_metres
        day = np.arange(self.days)
        calendar = (1 + 0.25 * np.sin(2 * np.pi * day / 365.25)) * (1 + 0.2 * (day % 7 > 4))
        rates = self.daily_events * calendar / calendar.mean()

        shape = self.days, self.hot_spots
        centres = np.broadcast_to(rng.uniform(0, width, (self.hot_spots, 2)), (*shape, 2))
        heat = np.ones(shape)
        if self.movement == "drift":
            steps = rng.normal(0, 2 * radius / np.sqrt(self.hot_days), centres.shape)
            centres = centres + steps.cumsum(axis=0)
        elif self.movement == "jump":
            moves = (rng.random(shape) < 1 / self.hot_days).cumsum(axis=0)
            sites = rng.uniform(0, width, (moves.max() + 1, self.hot_spots, 2))
            centres = sites[moves, np.arange(self.hot_spots)]
        elif self.movement == "flare":
            phases = rng.uniform(0, 2 * np.pi, self.hot_spots)
            heat = 1 + np.sin(np.pi * day[:, None] / self.hot_days + phases)

        counts = rng.poisson(_HOT_SHARE * rates[:, None] * heat / self.hot_spots)
        hot_days = np.repeat(day, counts.sum(axis=1))
        hot = rng.normal(np.repeat(centres.reshape(-1, 2), counts.ravel(), axis=0), radius) % width
        other_days = np.repeat(day, rng.poisson((1 - _HOT_SHARE) * rates))
        places = np.vstack((hot, rng.uniform(0, width, (len(other_days), 2))))
        return np.column_stack((np.append(hot_days, other_days) + rng.random(len(places)), places))

    def _offspring(self, parents: Floats, rng: np.random.Generator) -> Floats:
        """Return the events that these set off, each in a cell of the product's own grid."""
        degrees = _CORNER + parents[:, 1:] / _METRES
        cells = Grid(f"{self.cell_metres:g}m").cells(*degrees.T)
        names, cell_of = np.unique(cells.to_numpy(), return_inverse=True)
        centres = ((Places().of(names.tolist()) - _CORNER) * _METRES)[cell_of]
        offsets = np.mgrid[-4:5, -4:5].reshape(2, -1).T
        rings = np.searchsorted([0.5, 1.5, 2.5, 4.5], np.hypot(*offsets.T))
        children = [np.zeros((0, 3))]
        for ring, weight in enumerate(self.spread):
            of = np.repeat(np.arange(len(parents)), rng.poisson(weight, len(parents)))
            away = rng.choice(offsets[rings == ring], len(of)) + rng.uniform(
                -0.4, 0.4, (len(of), 2)
            )
            days = parents[of, 0] + rng.exponential(self.half_life_days / np.log(2), len(of))
            children.append(np.column_stack((days, centres[of] + self.cell_metres * away)))
        born = np.vstack(children)
        return born[born[:, 0] < self.days]
