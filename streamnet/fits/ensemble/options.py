"""The settings of an ensemble fit, and the check that a feed can be fitted with them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamnet.fits.design import design_bytes
from streamnet.fits.ensemble.bands import DRAWS, MOST_ROWS
from streamnet.fits.ensemble.ensemble import path_count
from streamnet.model.arrays import Ints
from streamnet.model.errors import SettingsError
from streamnet.model.history import History

# The most bins × nodes that the logistic link accepts, since it holds a feature for each.
_MOST_LOGISTIC_CELLS = 10_000_000
# A node's hidden state may have this many steps, and one more for each of its events.
_FEWEST_STEPS = 50


@dataclass(frozen=True)
class EMOptions:
    """The settings of an ensemble fit."""

    link: Literal["lgcp", "logistic"] = "lgcp"
    group: tuple[int, ...] = ()  # nodes coupled by diffusion; the rest go one by one
    particles: int = 64  # per node, so a group has this many times its size
    max_iterations: int = 60
    seed: int = 0
    most_steps: int = 2000  # of a node's hidden state, which is constant in between
    threads: int = 1
    memory_limit: int = 8 << 30  # bytes

    def __post_init__(self) -> None:
        if self.link not in ("lgcp", "logistic"):
            raise SettingsError(f'link is "{self.link}". Use lgcp or logistic.')
        least = {"particles": 8, "max_iterations": 1, "seed": 0, "most_steps": 2, "threads": 1}
        for name, bound in least.items():
            if getattr(self, name) < bound:
                raise SettingsError(f"{name} is {getattr(self, name)}. Use {bound} or more.")
        if len(self.group) == 1 or len(set(self.group)) < len(self.group):
            raise SettingsError(
                "Diffusion needs a group of two or more nodes, each named once. Change the group, "
                "or leave it out."
            )


def checked_steps(history: History, decay: float, options: EMOptions) -> Ints:
    """Return the most steps for each node's hidden state, as [node].

    A quiet node gets fewer, as its events could not tell more apart. One with no events gets 0.
    Raises `SettingsError` if the fit is impossible, or would pass the memory limit.
    """
    nodes = history.node_count
    steps = history.steps
    fitted = (steps.counts > 0) & np.repeat(history.scored, np.diff(steps.starts))
    rows = np.bincount(steps.nodes[fitted], minlength=nodes)
    if not rows.any():
        raise SettingsError("There are no events to fit. Give a stretch of the feed that has some.")
    for node in options.group:
        if not (0 <= node < nodes and rows[node]):
            raise SettingsError(
                f"The group has node number {node}, which has no events here. Leave it out."
            )
    bins = int(np.where(steps.observed, steps.gap, 1)[history.scored].sum())
    span = int(steps.bin[-1] - steps.bin[0] + steps.gap[0])
    useful = _FEWEST_STEPS + np.bincount(steps.nodes[fitted], steps.counts[fitted], nodes)
    most: Ints = np.minimum(useful, min(options.most_steps, span)).astype(np.int64) * (rows > 0)
    if options.link == "logistic" and history.slots.allowed:
        raise SettingsError("The logistic link fits every pair. Allow them all, or use lgcp.")
    if options.link == "logistic" and bins * nodes > _MOST_LOGISTIC_CELLS:
        raise SettingsError(
            f"The logistic link visits every bin of every node, and {bins:,} bins of {nodes:,} "
            f"nodes pass its limit of {_MOST_LOGISTIC_CELLS:,}. Use wider bins, or the lgcp link."
        )
    design = design_bytes(history, decay) if options.link == "lgcp" else 0
    # A node copies its own rows of the design, and holds a few working arrays of that size.
    per_node = 4 * design * int(rows.max()) // int(history.scored.sum())
    if options.link == "logistic":
        per_node = 8 * bins * (6 * nodes + 8 * max(DRAWS, path_count(options.particles)))

    def working(size: int) -> int:
        particles = options.particles * size
        filtered = 3 * particles * (size + 2)
        paths = 6 * size * max(DRAWS, path_count(particles))
        return size * per_node + 8 * int(most.max()) * (filtered + paths)

    band_bytes = 2 * 13 * 8 * min(int(most.sum()), MOST_ROWS)  # two copies of 13 columns
    results = 48 * history.slots.rows * history.slots.width + band_bytes
    at_once = min(options.threads, nodes)
    needed = design + results + working(len(options.group)) + at_once * working(1)
    if needed > options.memory_limit:
        raise SettingsError(
            f"This fit needs about {needed / 2**20:,.0f} MiB of memory, and the limit is "
            f"{options.memory_limit / 2**20:,.0f} MiB. Use fewer particles, steps, threads or "
            "nodes, a smaller group or a shorter half-life, or raise the limit."
        )
    return most
