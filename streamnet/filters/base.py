"""What both forms of the filter share: which targets a shard owns, and the state's layout."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.bins import Steps
from streamnet.model.errors import SettingsError
from streamnet.model.levels import Course
from streamnet.model.posterior import BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots

# The keys under which a filter hands out its arrays. Checkpoints store them, so they are fixed.
# Both forms have `score` and `hits`. The diagonal has those before them, and the full those after.
# `hits` holds the state's `event_score`, and `opening` its `prior_normaliser`.
TargetArray = Literal["terms", "opening", "score", "hits", "theta", "covariance", "credit", "age"]
# With recipients there are these too. A block that has `sources` has a row for each pair.
PairArray = Literal["first_live", "sources", "trace_bins", "next_live"]
SharedArray = Literal["exposure", "trace"]


@dataclass(frozen=True)
class Prior:
    """Where a filter starts. `None` leaves the choice to the form."""

    weight: float | None = None  # every weight's starting point
    variance: float | None = None  # P0: of each log term; the diagonal form's shape is 1 / P0
    drift: float | None = None  # Q: variance that each log term gains per bin; full form only

    def __post_init__(self) -> None:
        for name, value in (("initial_weight", self.weight), ("initial_variance", self.variance)):
            if value is not None and not 1e-12 <= value <= 100:
                raise SettingsError(f"{name} is {value:g}. Give a number from 1e-12 to 100.")
        if self.drift is not None and not 0 <= self.drift <= 1:
            raise SettingsError(f"drift is {self.drift:g}. Give a number from 0 to 1.")


class ShardFilter(ABC):
    """The estimates for the targets that `slots` holds, fed with every node's counts.

    The state changes only at listed bins, and a target's arithmetic never involves another
    target's. That is why neither batching nor sharding can change a bit of the result.
    """

    form: ClassVar[str]

    def __init__(self, decay: float, prior: Prior, slots: Slots, sources: float) -> None:
        """Start with no nodes. The prior assumes `sources` sources a target, or more later."""
        self.decay = decay
        self.prior = prior
        self.slots = slots
        self.sources = float(sources)
        self.baselines = np.zeros(0)  # [node]; the prior means, in events per bin
        # [node]; where nodes have their own backgrounds, the baseline's exposure so far.
        self.own_exposure: Floats | None = None

    @property
    def nodes(self) -> int:
        return self.slots.nodes

    @property
    def targets(self) -> Ints:
        return self.slots.targets

    @property
    def rows(self) -> int:
        return self.slots.rows

    @property
    def width(self) -> int:
        return self.slots.width

    def add_nodes(self, baselines: Floats, at_prior: bool = True) -> None:
        """Grow to a node for each of `baselines`, their prior means in events per bin.

        Without `at_prior`, the caller fills in the new terms.
        """
        if len(baselines) > self.nodes:
            self.baselines = baselines
            before = self.slots.grow(len(baselines))
            self.reserve(self.nodes)
            if at_prior:
                self._open(before)

    @staticmethod
    @abstractmethod
    def bytes_for(rows: int, width: int, restricted: bool) -> int:
        """Return the bytes of state for `rows` targets with `width` slots each."""

    @abstractmethod
    def reserve(self, nodes: int) -> None:
        """Make room for a network of this size. No estimate changes."""

    @abstractmethod
    def _open(self, before: Ints) -> None:
        """Put each row's slots from `before[row]` on at their prior."""

    @abstractmethod
    def learn(
        self,
        steps: Steps,
        known: Nodes,
        rhythm: Rhythm,
        baselines: Floats,
        course: Course | None = None,
    ) -> None:
        """Predict, score and learn from each step in turn, taking on nodes as they appear.

        `known` [step] is how many nodes have appeared, and `baselines` [node] their prior means.
        With a `course`, each node has its own background in place of the rhythm.
        """

    @abstractmethod
    def absorb_exposure(self) -> None:
        """Move `own_exposure` into the state, so that it may be counted from 0 again."""

    @abstractmethod
    def fade(self, keep: float) -> None:
        """Forget: posterior ← posterior^keep · prior^(1 − keep)."""

    @abstractmethod
    def adopt(self, estimate: BatchEstimate) -> None:
        """Move a filter that is still at its prior to a batch fit."""

    @abstractmethod
    def take(self, challenger: Self, rows: Ints) -> None:
        """Take these rows from a filter that is at the same bin. Their scores stay as they are.

        A challenger that saw only some of a target's events replaces that share of its estimate,
        so that a refit of a short window cannot erase what came before.
        """

    @abstractmethod
    def by_target(self) -> dict[TargetArray, NDArray[Any]]:
        """Return writable views of the state with a row per target. Further axes may be slots."""

    @abstractmethod
    def shared(self) -> dict[SharedArray, Floats]:
        """Return writable views of the state that is the same in every shard, as [column]."""

    @abstractmethod
    def posterior(self, rows: slice | Ints) -> Posterior:
        """Return the marginal distribution of each term of these rows."""

    @abstractmethod
    def log_likelihood(self) -> Floats:
        """Return each row's one-step predictive log-likelihood over the bins so far, in nats."""


def fraction_seen(challenger_credit: Floats, own_credit: Floats) -> Floats:
    """Return the fraction of each row's events that the challenger saw, as [row, 1].

    Both credits are [row, slot].
    """
    challenger, own = (
        np.cumsum(credit, axis=1)[:, -1:] for credit in (challenger_credit, own_credit)
    )
    return np.minimum(challenger / np.maximum(own, 1e-300), 1)


def joint_credit(challenger_credit: Floats, own_credit: Floats) -> Floats:
    """Return the credit [row, slot] after a challenger has reassigned the events it saw."""
    fraction = fraction_seen(challenger_credit, own_credit)
    return (1 - fraction) * own_credit + fraction_seen(
        own_credit, challenger_credit
    ) * challenger_credit
