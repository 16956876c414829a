"""What an estimator is told: the settings that shape the model, with every length in bins."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from streamnet.filters.base import Prior
from streamnet.model.durations import DAY, format_duration, zone_named
from streamnet.model.errors import SettingsError
from streamnet.model.features import checked_decay
from streamnet.model.geography import Bands
from streamnet.model.rhythm import PERIODS, Cycle, Season
from streamnet.model.slots import WHOLE, Allowed, Shard
from streamnet.state.schema.deployment import (
    SavedChecks,
    SavedConfig,
    SavedPrior,
    SavedRefitSchedule,
)

Form = Literal["full", "diagonal"]


@dataclass(frozen=True)
class RefitSchedule:
    """When to refit, and on how many bins. With no interval, the window is only kept."""

    every: int | None
    window: int
    method: Literal["mm", "em"] = "mm"
    only_when_new: bool = False  # pass over a refit unless much of its window is new since the last

    def __post_init__(self) -> None:
        for name, bins in (("--refit-every", self.every), ("--refit-window", self.window)):
            if bins is not None and bins < 2:
                raise SettingsError(f"{name} must be at least two bins long.")


@dataclass(frozen=True)
class Checks:
    """How a result is judged. This changes no estimate."""

    fdr: float = 0.05
    horizon: int | None = None  # of forecasts, in bins; by default a day, or else one bin


@dataclass(frozen=True)
class Config:
    """These and the closed bins determine the result. `shards` only changes the speed."""

    decay: float
    bin_ns: int | None = None  # None for a table without dates
    tabular: bool = False  # the input lists its empty bins
    season: Season | Literal["auto"] = "auto"
    timezone: str = "UTC"
    memory: float | None = None  # the half-life of evidence, in bins
    form: Form | Literal["auto"] = "auto"
    prior: Prior = field(default_factory=Prior)
    refits: RefitSchedule | None = None
    checks: Checks | None = field(default_factory=Checks)
    shards: int | None = None
    allowed: Allowed | None = None  # None allows every edge
    bands: Callable[[int], Bands] | None = None  # among so many nodes, if they have places
    share: Shard = WHOLE  # the targets that this process holds
    model: Literal["wide", "paper"] = "wide"  # the paper's has one flat background and one rhythm
    recipients: bool = False  # an event acts only on those who received it, and on its own node

    def __post_init__(self) -> None:
        """Refuse what only the bin shows to be impossible. The settings have checked the rest."""
        checked_decay(self.decay)
        if self.memory is not None and not self.memory >= 1:
            length = f", which is {format_duration(self.bin_ns)}" if self.bin_ns else ""
            raise SettingsError(f"--memory must be at least one bin long{length}.")
        if self.season == "auto" or self.season == "none":
            return
        if self.bin_ns is None:
            raise SettingsError(
                f"--season {self.season} needs to know how long a row is. Give the bin too."
            )
        if 2 * self.bin_ns > PERIODS[self.season]:
            raise SettingsError(
                f"Bins of {format_duration(self.bin_ns)} are too long to show a rhythm within "
                f"the {self.season}. Choose a longer season or shorter bins."
            )

    def saved(self) -> SavedConfig:
        """Return all that is the same in every process."""
        prior = self.prior
        saved = SavedConfig(
            decay=self.decay,
            bin_ns=self.bin_ns,
            tabular=self.tabular,
            season=self.season,
            timezone=self.timezone,
            model=self.model,
            recipients=self.recipients,
            memory=self.memory,
            form=self.form,
            prior=SavedPrior(weight=prior.weight, variance=prior.variance, drift=prior.drift),
            refits=None,
            checks=None,
        )
        if refits := self.refits:
            saved.refits = SavedRefitSchedule(
                every=refits.every,
                window=refits.window,
                method=refits.method,
                only_when_new=refits.only_when_new,
            )
        if checks := self.checks:
            saved.checks = SavedChecks(fdr=checks.fdr, horizon=checks.horizon)
        return saved

    @classmethod
    def restored(cls, saved: SavedConfig) -> "Config":
        refits = None
        if schedule := saved.refits:
            refits = RefitSchedule(
                schedule.every, schedule.window, schedule.method, schedule.only_when_new
            )
        return cls(
            decay=saved.decay,
            bin_ns=saved.bin_ns,
            tabular=saved.tabular,
            season=saved.season,
            timezone=saved.timezone,
            model=saved.model,
            recipients=saved.recipients,
            memory=saved.memory,
            form=saved.form,
            prior=Prior(saved.prior.weight, saved.prior.variance, saved.prior.drift),
            refits=refits,
            checks=Checks(saved.checks.fdr, saved.checks.horizon) if saved.checks else None,
        )

    @property
    def horizon(self) -> int:
        """The bins that a forecast covers."""
        return (self.checks and self.checks.horizon) or max(DAY // (self.bin_ns or DAY), 1)

    def cycle(self, season: Season) -> Cycle:
        return Cycle(season, self.bin_ns or DAY, zone_named(self.timezone))
