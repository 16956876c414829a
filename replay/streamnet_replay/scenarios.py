"""Networks whose truth is known, and feeds drawn from them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from streamnet.model.arrays import Floats
from streamnet.model.durations import DAY, MINUTE, WEEK
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for
from streamnet.model.hawkes import Hawkes
from streamnet.model.rhythm import Cycle, Rhythm
from streamnet_connectors.records import Events

START = int(np.datetime64("2024-01-01", "ns").astype(np.int64))  # a Monday
PAPER_DECAY = 0.175
PAPER_BASELINES = np.array([5, 4.6, 4.2, 0.5, 0.46, 0.42, 0.38, 0.34, 0.3])
_DECAY = decay_for(5)  # five minutes
_BINS_A_DAY = DAY // MINUTE


@dataclass(frozen=True)
class Scenario:
    """A model in bins of a minute, with a name for each node."""

    names: tuple[str, ...]
    model: Hawkes

    def events(self, days: float, rng: np.random.Generator, start: int = START) -> Events:
        """A feed in time order. Each event gets a random millisecond in its bin."""
        first = start // MINUTE
        bins, nodes = self.model.simulate(first, first + max(1, round(days * _BINS_A_DAY)), rng)
        times = bins * MINUTE + rng.integers(60_000, size=len(bins)) * 1_000_000
        order = np.argsort(times, kind="stable")
        return Events(times[order], nodes[order].astype(np.int32), self.names)

    def truth(self) -> pl.DataFrame:
        """The planted edges, self-edges included: source, target, weight."""
        edges, names = self.model.weights.tocoo(), pl.Series(self.names)
        ends = {"source": names.gather(edges.row), "target": names.gather(edges.col)}
        return pl.DataFrame(ends | {"weight": edges.data}).sort(
            "weight", descending=True, maintain_order=True
        )


def events_frame(events: Events) -> pl.DataFrame:
    times = pl.Series(events.times).cast(pl.Datetime("ns"))
    return pl.DataFrame(
        {
            "time": times.dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ"),
            "node": pl.Series(events.names, dtype=pl.String).gather(events.nodes),
        }
    )


def office_hours() -> Rhythm:
    """Busy from nine to five on weekdays, and nearly silent otherwise."""
    day, half_hour = np.divmod(np.arange(7 * 48), 48)
    levels = np.where((day < 5) & (half_hour >= 18) & (half_hour < 34), 1.0, 0.02)
    return Rhythm(Cycle("week", MINUTE), levels / levels.mean())


def office() -> Scenario:
    """A small firm's mailboxes. The newsletter is the busiest sender, and sets off no one."""
    mails_a_day = {
        "director": 6, "assistant": 4, "sales": 5, "support": 8, "engineering": 4, "testing": 3,
        "finance": 3, "legal": 2, "purchasing": 2, "warehouse": 3, "reception": 6, "newsletter": 20,
    }  # fmt: skip
    edges = {
        ("director", "assistant"): 0.6, ("director", "sales"): 0.35,
        ("director", "finance"): 0.3, ("director", "engineering"): 0.25,
        ("support", "engineering"): 0.3, ("engineering", "testing"): 0.4,
        ("testing", "engineering"): 0.2, ("sales", "warehouse"): 0.3,
        ("finance", "legal"): 0.25, ("warehouse", "purchasing"): 0.2,
    }  # fmt: skip
    roles = list(mails_a_day)
    weights = 0.1 * np.eye(len(roles))
    for (source, target), weight in edges.items():
        weights[roles.index(source), roles.index(target)] = weight
    baseline = np.array(list(mails_a_day.values())) / _BINS_A_DAY
    model = Hawkes(baseline, sparse.csr_array(weights), _DECAY, office_hours())
    return Scenario(tuple(f"{role}@office.example" for role in roles), model)


def sparse_network(
    nodes: int, rng: np.random.Generator, events_a_day: float = 5, rhythm: Rhythm | None = None
) -> Scenario:
    """Each node has three random sources, with weights from 0.1 to 0.3."""
    if nodes < 4:
        raise SettingsError("The sparse scenario gives each node three sources, so needs 4 nodes.")
    targets = np.repeat(np.arange(nodes), 3)
    offsets = np.concatenate([rng.choice(nodes - 1, 3, replace=False) for _ in range(nodes)])
    ends = (targets + 1 + offsets) % nodes, targets
    weights = sparse.csr_array((rng.uniform(0.1, 0.3, len(targets)), ends), shape=(nodes, nodes))
    baseline = np.full(nodes, 0.4 * events_a_day / _BINS_A_DAY)  # the sources bring the other 0.6
    return Scenario(numbered(nodes), Hawkes(baseline, weights, _DECAY, rhythm or Rhythm.flat()))


def independent(nodes: int, events_a_day: float = 5) -> Scenario:
    """Nodes that share office hours and nothing else."""
    baseline = np.full(nodes, events_a_day / _BINS_A_DAY)
    model = Hawkes(baseline, sparse.csr_array((nodes, nodes)), _DECAY, office_hours())
    return Scenario(numbered(nodes), model)


def unconnected(
    nodes: int, days: int, rng: np.random.Generator, quirks: Collection[str] = ()
) -> Events:
    """Office hours, and whatever else tempts an estimator, with no node setting off another.

    The quirks are "holidays", which all share; "bursts" of self-excitation, at each node's own
    pace; and "overdispersion", as both busy days and clumps of events at one time.
    """
    rhythm, first = office_hours(), START // MINUTE
    shared = np.where(rng.random(days) < 0.1, 0.05, 1) if "holidays" in quirks else np.ones(days)
    times, senders = [], []
    for node, rate in enumerate(5 * rng.lognormal(0, 0.5, nodes) / _BINS_A_DAY):
        own = rng.gamma(2, 1 / 2, days) if "overdispersion" in quirks else np.ones(days)
        most = own.max()
        quiet = Hawkes(np.array([most * rate]), sparse.csr_array((1, 1)), _DECAY, rhythm)
        bins = quiet.simulate(first, first + days * _BINS_A_DAY, rng)[0]
        bins = bins[most * rng.random(len(bins)) < (shared * own)[(bins - first) // _BINS_A_DAY]]
        parents = (bins + rng.random(len(bins))) * MINUTE
        if "overdispersion" in quirks:
            parents = np.repeat(parents, rng.geometric(0.6, len(parents)))
        pace = rng.choice([1, 7, 40]) * MINUTE
        while len(parents):
            times.append(parents.astype(np.int64))
            senders.append(np.full(len(parents), node, np.int32))
            parents = np.repeat(parents, rng.poisson(0.5 * ("bursts" in quirks), len(parents)))
            parents = parents + rng.exponential(pace, len(parents))
    return Events(np.concatenate(times), np.concatenate(senders), numbered(nodes))


def shifted(events: Events, weeks: int, rng: np.random.Generator) -> Events:
    """The first weeks, with each node turned in a circle by its own number of whole weeks."""
    first = events.times.min()
    events = events.take(events.times < first + weeks * WEEK)
    turns = rng.integers(weeks, size=len(events.names))[events.nodes] * WEEK
    return Events(
        first + (events.times - first + turns) % (weeks * WEEK), events.nodes, events.names
    )


def localised_alpha() -> Floats:
    """The paper's banded nine-node α, which has no edge between nodes 1–3 and nodes 4–9."""
    row, column = np.indices((9, 9))
    bands = np.array([0.25, 0.2, 0.1, 0.05, 0, 0, 0, 0, 0])
    return np.where((row < 3) == (column < 3), bands[abs(row - column)], 0.0)


def self_only_alpha() -> Floats:
    """Nine nodes that set off only themselves. The paper does not give its values."""
    return 0.5 * np.eye(9)


def random_alpha() -> Floats:
    """Nine nodes with three random sources each. The paper does not give its values."""
    rng = np.random.default_rng(0)
    chosen = rng.permuted(np.tile(np.arange(9) < 3, (9, 1)), axis=1)
    return np.where(chosen, rng.uniform(0.1, 0.3, (9, 9)), 0.0)


def nine_nodes() -> Scenario:
    weights = sparse.csr_array(localised_alpha().T / (1 - PAPER_DECAY))
    model = Hawkes(PAPER_BASELINES, weights, PAPER_DECAY, Rhythm.flat())
    return Scenario(tuple(map(str, range(1, 10))), model)


def numbered(nodes: int) -> tuple[str, ...]:
    return tuple(f"n{node:0{len(str(nodes))}d}" for node in range(1, nodes + 1))
