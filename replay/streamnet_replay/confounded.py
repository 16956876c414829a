"""Feeds that tempt an estimator: nodes that act together without influence, and mixed delays.

Times are drawn in minutes from `START`, which is a Monday at midnight.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from scipy import signal

from streamnet.model.arrays import Floats, Ints
from streamnet.model.durations import MINUTE
from streamnet_connectors.records import Events
from streamnet_replay.scenarios import START, numbered

_HOUR = 60  # minutes
_DAY = 24 * _HOUR
_WEEK = 7 * _DAY
Generator = np.random.Generator


def own_hours(rng: Generator, teams: int = 3, size: int = 15, a_day: float = 40) -> Events:
    """Teams whose nine-hour weekdays start evenly round the clock, for 180 days."""
    minutes = np.arange(180 * _DAY)
    starts = np.arange(teams) * _DAY // teams
    return _teams(
        [_at_work(minutes - start, 9) * a_day / (9 * _HOUR) for start in starts], size, rng
    )


def own_waves(rng: Generator, a_day: float = 20) -> Events:
    """Six teams of six, each with its own wave of 11 to 40 days, for 240 days."""
    days = np.arange(240 * _DAY) / _DAY
    periods = np.geomspace(11, 40, 6)
    waves = [0.55 + 0.45 * np.sin(2 * np.pi * (days / period + rng.random())) for period in periods]
    return _teams([wave * a_day / _DAY for wave in waves], 6, rng)


def busy_spells(rng: Generator) -> Events:
    """Ten teams of 12 on office hours. Each four hours are busy for a team with chance 0.4."""
    minutes = np.arange(180 * _DAY)
    office = _at_work(minutes - 9 * _HOUR, 8) * 25 / (8 * _HOUR)
    busy = np.where(rng.random((10, 180 * 6)) < 0.4, 1, 0.25)
    return _teams([office * np.repeat(team, 4 * _HOUR) for team in busy], 12, rng)


def cohorts(rng: Generator) -> Events:
    """Eight teams of five on office hours. Each joins, grows and leaves in its own time."""
    minutes = np.arange(240 * _DAY)
    office = _at_work(minutes - 9 * _HOUR, 8) * 20 / (8 * _HOUR)
    joins = rng.uniform(0, 120 * _DAY, 8)
    stays = rng.uniform(40 * _DAY, 120 * _DAY, 8)
    ages = [(minutes - join) / stay for join, stay in zip(joins, stays, strict=True)]
    return _teams([office * (0.3 + age) * (age > 0) * (age < 1) for age in ages], 5, rng)


def nightly_jobs(rng: Generator) -> Events:
    """Twelve jobs that start three minutes apart every night, beside some work at any hour."""
    minutes = np.arange(180 * _DAY) % _DAY
    return _teams([2.0 * (minutes == 2 * _HOUR + 3 * job) + 3 / _DAY for job in range(12)], 1, rng)


def wandering_teams(rng: Generator) -> Events:
    """Four shifts of six, whose volumes wander over weeks as teams and all together."""
    minutes = np.arange(200 * _DAY)
    walks = signal.lfilter([0.15], [1, -0.95], rng.normal(size=(5, 200)))
    volumes = np.repeat(np.exp(walks[:4] + walks[4]), _DAY, axis=1)
    shifts = [_at_work(minutes - 3 * _HOUR * team, 10) * 15 / (10 * _HOUR) for team in range(4)]
    return _teams(list(volumes * shifts), 6, rng)


def breaking_news(rng: Generator) -> Events:
    """Sixty nodes that all get five times as busy for an hour, about every third day."""
    news = np.where(rng.random(180 * 24) < 1 / 72, 5, 1)
    return _teams([np.repeat(news, _HOUR) * 8 / _DAY], 60, rng)


# Feeds without influence, by name.
WITHOUT_INFLUENCE: dict[str, Callable[[Generator], Events]] = {
    "own hours": own_hours,
    "own waves": own_waves,
    "cohorts": cohorts,
    "nightly jobs": nightly_jobs,
    "wandering teams": wandering_teams,
    "breaking news": breaking_news,
    "busy spells": busy_spells,
}


def mixed_delays(rng: Generator, nodes: int = 60, days: int = 720) -> tuple[Events, pl.DataFrame]:
    """A network of three sources a node, whose edges act in minutes, in hours or after a wait.

    Also returns the truth: source, target, weight, the kind of delay, and its median in seconds.
    """
    targets = np.repeat(np.arange(nodes), 3)
    offsets = np.concatenate([rng.choice(nodes - 1, 3, replace=False) for _ in range(nodes)])
    sources = (targets + 1 + offsets) % nodes
    weights = rng.uniform(0.07, 0.28, len(targets))
    kinds = rng.integers(3, size=len(targets))
    senders = rng.integers(nodes, size=rng.poisson(1.5 * nodes * days))
    times = rng.uniform(0, days * _DAY, len(senders))
    generations = [(times, senders)]
    while len(times):
        parents, edges = np.nonzero(senders[:, None] == sources)
        children = rng.poisson(weights[edges])
        edges = np.repeat(edges, children)
        times = np.repeat(times[parents], children) + _delays(kinds[edges], rng)
        senders = targets[edges]
        generations.append((times, senders))
    times, senders = map(np.concatenate, zip(*generations, strict=True))
    names = pl.Series(numbered(nodes))
    truth = {
        "source": names.gather(sources),
        "target": names.gather(targets),
        "weight": weights,
        "kind": pl.Series(["minutes", "hours", "after a wait"]).gather(kinds),
        "delay_seconds": 60 * np.array([2 * np.log(2), 120 * np.log(2), 30])[kinds],
    }
    inside = times < days * _DAY
    return _events(times[inside], senders[inside], nodes), pl.DataFrame(truth)


def drifting_counts(rng: Generator, decay: float = 0.5, bins: int = 6000) -> Ints:
    """Counts [bin, node] of three nodes whose backgrounds drift. The edge 0 → 1 weighs 0.5."""
    backgrounds = np.exp(
        signal.lfilter([0.2], [1, -0.97], rng.normal(size=(bins, 3)), axis=0) - 0.34
    )
    counts: Ints = rng.poisson(backgrounds)
    counts[:, 1] += rng.poisson(0.5 * signal.lfilter([0, 1 - decay], [1, -decay], counts[:, 0]))
    return counts


def _delays(kinds: Ints, rng: Generator) -> Floats:
    """Minutes: exponential with a mean of 2 or of 120, or 30 give or take 6."""
    size = len(kinds)
    drawn = rng.exponential(2, size), rng.exponential(120, size), abs(rng.normal(30, 6, size))
    return np.asarray(np.choose(kinds, drawn))


def _at_work(minutes: Ints, hours: int) -> Floats:
    """1 in the first hours of each weekday, and else 0."""
    return ((minutes % _DAY < hours * _HOUR) & (minutes % _WEEK < 5 * _DAY)).astype(np.float64)


def _teams(rates: list[Floats], size: int, rng: Generator) -> Events:
    """Independent Poisson events for teams whose members each have `rates` [team][minute]."""
    times = []
    nodes = []
    for team, rate in enumerate(rates):
        minutes = np.repeat(np.arange(len(rate)), rng.poisson(size * rate))
        times.append(minutes + rng.random(len(minutes)))
        nodes.append(team * size + rng.integers(size, size=len(minutes)))
    return _events(np.concatenate(times), np.concatenate(nodes), len(rates) * size)


def _events(minutes: Floats, nodes: Ints, node_count: int) -> Events:
    order = np.argsort(minutes, kind="stable")
    times = START + (minutes[order] * 60).astype(np.int64) * (MINUTE // 60)
    return Events(times, nodes[order].astype(np.int32), numbered(node_count))
