"""Simulated feeds whose edges start and stop, and whose nodes come and go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from streamnet.model.arrays import Floats, Ints

START = np.datetime64("2015-01-05", "ms")


class Edge(NamedTuple):
    """It acts on the source's events from `first_day` to `last_day`."""

    source: int
    target: int
    weight: float = 0.4
    first_day: float = 0
    last_day: float = np.inf


def changing_feed(
    lives: Floats,
    edges: Sequence[Edge],
    rng: np.random.Generator,
    *,
    daily_events: float = 20,
    half_life_minutes: float = 10,
) -> pl.DataFrame:
    """Return the columns `time` and `node`, oldest first.

    `lives` is [node, first day | last day]. The nodes are called n0, n1 and so on.
    """
    nodes = np.repeat(np.arange(len(lives)), rng.poisson(daily_events * np.diff(lives).ravel()))
    days = rng.uniform(lives[nodes, 0], lives[nodes, 1], len(nodes))
    generations: list[tuple[Floats, Ints]] = [(days, nodes)]
    mean_delay = half_life_minutes / np.log(2) / 1440
    while edges and len(generations[-1][0]):
        days, nodes = generations[-1]
        children = []
        for edge in edges:
            parents = days[nodes == edge.source]
            parents = parents[(parents >= edge.first_day) & (parents < edge.last_day)]
            born = np.repeat(parents, rng.poisson(edge.weight, len(parents)))
            born += rng.exponential(mean_delay, len(born))
            born = born[(born >= lives[edge.target, 0]) & (born < lives[edge.target, 1])]
            children.append((born, np.full(len(born), edge.target)))
        days, nodes = map(np.concatenate, zip(*children, strict=True))
        generations.append((days, nodes))
    days, nodes = map(np.concatenate, zip(*generations, strict=True))
    times = START + (days * 86400).astype("timedelta64[s]")
    frame = pl.DataFrame({"time": times, "node": nodes}).sort("time", "node")
    return frame.with_columns(node=pl.format("n{}", "node"))


def steady_lives(nodes: int, days: float) -> Floats:
    """Return the lives of nodes that are all there throughout."""
    return np.tile([0.0, days], (nodes, 1))


def passing_lives(names: int, at_once: int, days_each: float) -> Floats:
    """Return the lives of nodes that come and go in turn, so many at a time."""
    ends = (np.arange(names) + 1) * days_each / at_once
    return np.column_stack((ends - days_each, ends)).clip(0, ends[-at_once])


def days_of(times: pl.Series) -> Floats:
    """Return ISO 8601 times as days since the start."""
    moments = times.str.to_datetime("%+").dt.replace_time_zone(None).to_numpy()
    return np.asarray((moments - START) / np.timedelta64(1, "D"))
