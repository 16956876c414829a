"""Simulated mail in which only a message's recipient can react to it."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamnet.model.arrays import Floats, Ints
from streamnet.model.durations import DAY, MINUTE, SECOND, WEEK
from streamnet_connectors.records import Events
from streamnet_replay import confounded
from streamnet_replay.scenarios import START, office

_MEAN_WAIT = 7 * MINUTE


@dataclass(frozen=True)
class Correspondence:
    """Who writes to whom. Each message goes to one of its sender's colleagues, chosen evenly."""

    spontaneous: Events  # the messages that nothing set off
    colleagues: Ints  # [sender, colleague]
    weights: Floats  # [sender, colleague]; the messages that one to that colleague makes them write

    def messages(self, rng: np.random.Generator) -> pl.DataFrame:
        """Return time, sender and recipient, oldest first. Times are whole seconds."""
        times = self.spontaneous.times
        senders = self.spontaneous.nodes.astype(np.int64)
        generations = []
        while len(times):
            chosen = senders, rng.integers(self.colleagues.shape[1], size=len(times))
            recipients = self.colleagues[chosen]
            generations.append((times, senders, recipients))
            reactions = rng.poisson(self.weights[chosen])
            senders = np.repeat(recipients, reactions)
            waits = rng.exponential(_MEAN_WAIT, len(senders)).astype(np.int64)
            times = np.repeat(times, reactions) + waits
        times, senders, recipients = map(np.concatenate, zip(*generations, strict=True))
        order = np.argsort(times, kind="stable")
        names = pl.Series(self.spontaneous.names)
        return pl.DataFrame(
            {
                "time": pl.Series(times[order] // SECOND * SECOND).cast(pl.Datetime("ns")),
                "sender": names.gather(senders[order]),
                "recipient": names.gather(recipients[order]),
            }
        )

    def truth(self) -> pl.DataFrame:
        """Return the planted edges: source, target and weight."""
        planted = senders, _ = np.nonzero(self.weights)
        names = pl.Series(self.spontaneous.names)
        ends = {"source": names.gather(senders), "target": names.gather(self.colleagues[planted])}
        return pl.DataFrame(ends | {"weight": self.weights[planted]})


def busy_office(rng: np.random.Generator, weight: float = 0.3) -> Correspondence:
    """Teams of 12 that share busy spells. Everyone writes to six of their team, and two react."""
    spontaneous = confounded.busy_spells(rng)
    people = np.arange(len(spontaneous.names))[:, None]
    steps = rng.permuted(np.tile(np.arange(1, 12), (len(people), 1)), axis=1)[:, :6]
    colleagues = people // 12 * 12 + (people + steps) % 12
    return Correspondence(
        spontaneous, colleagues, np.tile(weight * (np.arange(6) < 2), (len(people), 1))
    )


def small_firm(days: int, rng: np.random.Generator) -> Correspondence:
    """The `office` scenario's people and edges. Everyone writes to five others."""
    scenario = office()
    planted = scenario.model.weights.toarray()
    np.fill_diagonal(planted, -1)
    colleagues = np.argsort(-planted - 1e-6 * rng.random(planted.shape), axis=1)[:, :5]
    alone = replace(
        scenario.model, weights=0 * scenario.model.weights, baseline=2 * scenario.model.baseline
    )
    spontaneous = replace(scenario, model=alone).events(days, rng)
    return Correspondence(spontaneous, colleagues, np.take_along_axis(planted, colleagues, axis=1))


def large_company(
    people: int, messages: int, days: int, rng: np.random.Generator
) -> Correspondence:
    """About so many messages at any hour. Everyone writes to 20 others, of whom five react."""
    count = round(0.9 * messages)  # reactions bring the rest
    spontaneous = Events(
        times=START + rng.integers(days * DAY, size=count),
        nodes=rng.integers(people, size=count, dtype=np.int32),
        names=tuple(f"p{person}@company.example" for person in range(people)),
    )
    colleagues = (np.arange(people)[:, None] + rng.integers(1, people, (people, 20))) % people
    return Correspondence(spontaneous, colleagues, np.tile(0.4 * (np.arange(20) < 5), (people, 1)))


def turned(rows: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Return a log's whole weeks, with each sender's turned round by a random number of them."""
    times = rows["time"].cast(pl.Datetime("ns")).to_physical().to_numpy()
    elapsed = times - times.min()
    weeks = int(elapsed.max()) // WEEK
    senders = rows["sender"].rank("dense").to_numpy()
    turns = rng.integers(weeks, size=senders.max() + 1)[senders] * WEEK
    moved = pl.Series(times.min() + (elapsed + turns) % (weeks * WEEK)).cast(pl.Datetime("ns"))
    return rows.with_columns(time=moved).filter(pl.Series(elapsed < weeks * WEEK))
