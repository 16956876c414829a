"""The one assembly of a model, which every way in uses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamnet.ingest.ingest import Ingest
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.recording import Recording
from streamnet.learn.batch import fit_recording
from streamnet.learn.candidates import Candidates, ListedEdges, check_names
from streamnet.learn.config import Config
from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.model.durations import format_duration, months_in
from streamnet.model.errors import SettingsError
from streamnet.model.estimates import check_all_edges
from streamnet.model.features import half_life_for
from streamnet.results.result import Result
from streamnet.results.spread import unmatched_names
from streamnet.session.config import asks_for_refits, batch_options, config_of
from streamnet.session.inputs import candidates_of, geography_of
from streamnet.session.learner import LearnerFactory, LocalLearner, for_names
from streamnet.session.near_repeats import NearRepeatCounter, incidents_for
from streamnet.session.placing import Placing
from streamnet.session.progress import Progress, no_progress
from streamnet.session.resume import (
    as_saved,
    check_recipients_and_aliases,
    frozen_settings,
    saved_candidates,
)
from streamnet.session.tenure import live_node_limit, tenure_of, with_retirements
from streamnet.settings import Settings
from streamnet.state.schema.deployment import SavedGeography, SavedPublisher
from streamnet.state.schema.estimator import SavedEstimator
from streamnet.state.schema.session import Checkpoint, SavedModel, SavedSource
from streamnet.timescale.choice import scale_before_events
from streamnet.timescale.scale import TimeScale
from streamnet_connectors.records import Events, Feed


class Session:
    """Takes settings, input and saved state, and gives a result.

    Make one, `start` it at a time scale, and give it input: events through `add` or `learn_feed`,
    or closed bins through `learn_bins`. Then ask for the `result` or a `checkpoint`. `fit` takes
    all its input at once.
    """

    def __init__(
        self,
        settings: Settings,
        saved: Checkpoint | None = None,
        *,
        live: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        """With a `saved` state, `settings` must be those that `resumed` gave."""
        if months_in(settings.bin) and (live or settings.state):
            raise SettingsError(
                "Months differ in length, and a service or a --state needs bins that do not. "
                "Give --bin in days or weeks, or use run without --state."
            )
        self.settings = settings
        self._placing = Placing(settings, saved.model.naming if saved else None, live=live)
        self.places = self._placing.places
        self.candidates = candidates_of(settings, self.places)
        self.geography = geography_of(settings, self.places)
        if saved:
            if saved.model.geography and settings.places is None and settings.neighbours is None:
                self.geography = saved.model.geography.restored()
                self.places = replace(self.geography.places, grid=settings.grid)
            check_recipients_and_aliases(settings, saved)
            self.candidates = saved_candidates(settings, saved, self.candidates)
        self._saved = saved
        self._live = live
        self._progress = progress
        self._near_repeats = NearRepeatCounter(settings.timezone)

    def start(self, scale: TimeScale, make_learner: LearnerFactory = LocalLearner) -> None:
        """Assemble the model at this time scale, and put any saved state into it."""
        self.scale = scale
        settings = self.settings
        incidents = incidents_for(settings, self.places)
        self.ingest = Ingest(scale.bin_ns or 1, settings.dedupe, bool(settings.to), incidents)
        config = self.config_for(scale, self.names)
        self.node_limit = None
        if self._live:
            has_workers = make_learner is not LocalLearner
            self.node_limit = live_node_limit(settings, config, has_workers=has_workers)
        self.ingest.retire_nodes(tenure_of(settings, self.node_limit), self._retire)
        if not (saved := self._saved):
            self.learner = make_learner(config, self.names)
            return
        self._saved = None  # it may be as large as the model
        before = as_saved(settings, saved)
        old = config_of(before, scale_before_events(before), live=self._live)
        old = replace(old, allowed=config.allowed, bands=config.bands)
        self.learner = make_learner(old, self.names)
        self._restore(saved.model)
        if old.decay != config.decay:
            self._change_half_life(old.decay, config)
        elif old.memory != config.memory:
            self.learner = self.learner.reconfigured(config, self.names, None)

    def _change_half_life(self, old_decay: float, config: Config) -> None:
        """Learn the events that are still at hand again, under a new half-life."""
        old = format_duration(self.bin_ns * half_life_for(old_decay))
        note = f"The half-life was {old}. The recent events were learnt again under the new one."
        self.scale = replace(self.scale, notes=(note,), warnings=())
        if self.ingest.kept:
            self._learn_kept_events()
        else:
            self.learner = self.learner.reconfigured(config, self.names, np.arange(len(self.names)))

    def _retire(self, bins: Bins, kept: Ints) -> None:
        """Learn the bins before a retirement, and go on with the nodes that are `kept`."""
        self.learner.feed(bins)
        config = self.config_for(self.scale, self.names)
        self.learner = self.learner.reconfigured(config, self.names, kept)

    @property
    def names(self) -> list[str]:
        """The nodes so far, by number."""
        return self.ingest.binner.names

    @property
    def bin_ns(self) -> int:
        return self.ingest.binner.bin_ns

    def config_for(self, scale: TimeScale, names: Sequence[str]) -> Config:
        """Return the estimator's configuration for nodes of these names, which may grow."""
        config = config_of(self.settings, scale, live=self._live)
        return for_names(config, names, self.candidates, self.geography)

    def check_nodes(self, names: Sequence[str], *, more_may_come: bool) -> None:
        """Refuse edges or borders that miss these nodes, or `all_edges` if they are too many."""
        settings = self.settings
        is_started = hasattr(self, "learner")
        if not is_started and self._placing.match(names):
            self.places = self._placing.places
            self.candidates = candidates_of(settings, self.places)
            self.geography = geography_of(settings, self.places)
        if self.candidates:
            table = settings.places if settings.candidates is None else settings.candidates
            self._check_listed(self.candidates, table, names, more_may_come)
        if settings.neighbours is not None and (geography := self.geography):
            borders = ListedEdges(geography.areas, geography.borders)
            self._check_listed(borders, settings.neighbours, names, more_may_come)
        if settings.all_edges and not settings.to:
            check_all_edges(self.candidates.over(names) if self.candidates else None, len(names))

    def _check_listed(
        self, listed: Candidates, table: object, names: Sequence[str], more_may_come: bool
    ) -> None:
        label = "the table" if hasattr(table, "columns") else str(table)
        try:
            check_names(listed, names, label, growing=more_may_come)
        except SettingsError as error:
            if not self.settings.pseudonymise:
                raise
            raise SettingsError(
                f"{error} Those are pseudonyms: run without --pseudonymise to see the names."
            ) from None

    def add(self, events: Events, read_until: int | None = None) -> tuple[int, int]:
        """Put events into their open bins, and keep the late ones for refits.

        Returns how many were late news, and how many were late and from a time that was read
        before: up to the end of an archive, or up to `read_until`. Refits see only the news.
        """
        binner = self.ingest.binner
        late = self.ingest.add(events)
        all_late = len(late)
        for end in (binner.sealed_until, read_until):
            if end is not None:
                late = late.take(late.times > end)
        if len(late):
            nodes = binner.numbers(late)
            self.learner.late.add(late.times[nodes >= 0] // self.bin_ns, nodes[nodes >= 0])
        return len(late), all_late - len(late)

    def learn_feed(self, feed: Feed, *, leave_last_open: bool = False) -> None:
        """Learn a recorded feed. Its last bin may stay open for what follows the recording."""
        ingest = self.ingest
        ingest.kept = None  # the time scale stands from here on
        before = ingest.closed_events
        with self._progress("Learning", feed.size) as advance:

            def report(learnt: int) -> None:
                advance(max(learnt - before, 0))

            for bins in ingest.replay(feed, self.add, leave_last=leave_last_open):
                coming = feed.size - (ingest.closed_events - before)
                self.learner.feed(bins, report, coming=coming)
            self.learner.feed(Bins.join([]), report)
            advance(feed.size)
        if not feed.resume:  # a source with a position never brings its events again
            ingest.binner.sealed_until = ingest.binner.latest()

    def learn_bins(self, bins: Bins, names: Sequence[str]) -> None:
        """Learn the next rows of a table. `names` are those of all its nodes so far."""
        self.names[:] = names
        with self._progress("Learning", int(bins.totals().sum())) as advance:
            self.learner.feed(bins, advance)

    def rescale(self, scale: TimeScale) -> None:
        """Go on at this time scale. If it is a new one, the kept events are learnt again."""
        is_new = (scale.bin_ns, scale.decay) != (self.scale.bin_ns, self.scale.decay)
        self.scale = scale
        if is_new:
            self._learn_kept_events()

    def _learn_kept_events(self) -> None:
        assert self.scale.bin_ns
        before = self.ingest.rebin(self.scale.bin_ns)
        self.learner = self.learner.restarted(self.config_for(self.scale, self.names), self.names)
        bins = self.ingest.close(before)  # a retirement in it replaces the learner
        self.learner.feed(bins, wait=False)

    def result(self, table: InputSummary | None = None) -> Result:
        """Return what has been learnt so far. `table` describes input that came as bins."""
        result = self.learner.result(table or self.ingest.input_summary(), self.settings.all_edges)
        if self.settings.to and asks_for_refits(self.settings):
            result = replace(result, notes=(*result.notes, "There are no refits with --to."))
        result = with_retirements(result, self.ingest.roster)
        result = self._near_repeats.added_to(result, self.ingest.binner.incidents, self.places)
        return self._with_remarks(self._placing.with_remarks(result), self.scale)

    def fit(self, recording: Recording, scale: TimeScale) -> Result:
        """Fit a whole recording at once. This needs no `start`."""
        names = recording.input_summary.names
        self.check_nodes(names, more_may_come=False)
        options = batch_options(self.settings)
        stages = ["MM", "EM"] if options.method == "em" else ["MM"]
        config = self.config_for(scale, names)
        with self._progress("Fitting", len(names) * len(stages)) as advance:

            def report(stage: str, nodes_done: int) -> None:
                advance(len(names) * stages.index(stage) + nodes_done)

            result = fit_recording(recording, config, options, self.settings.all_edges, report)
        if options.mm.fit_decay != "no" and not (self.settings.half_life or self.settings.decay):
            scale = replace(scale, notes=scale.notes[1:])  # that half-life only started a search
        result = self._near_repeats.added_to(result, recording.incidents, self.places)
        return self._with_remarks(self._placing.with_remarks(result), scale)

    def checkpoint(self, source: SavedSource | None) -> Checkpoint:
        """Return all that a later session needs. Its arrays are views of the live ones."""
        learner = self.learner.saved()
        model = SavedModel(
            ingest=self.ingest.saved(),
            estimator=learner if isinstance(learner, SavedEstimator) else None,
            publisher=learner if isinstance(learner, SavedPublisher) else None,
            archive_end=self.ingest.binner.sealed_until,
            candidates=self.candidates.saved() if self.candidates else None,
            notes=self.scale.notes,
            warnings=self.scale.warnings,
            geography=SavedGeography.of(self.geography) if self.geography else None,
            has_aliases=self.settings.aliases is not None,
            naming=self._placing.naming,
        )
        settings = frozen_settings(self.settings, self.scale)
        return Checkpoint(settings=settings, model=model, source=source)

    def _restore(self, saved: SavedModel) -> None:
        self.ingest.restore(saved.ingest)
        if not saved.ingest.roster and saved.estimator and saved.estimator.loop:
            self.ingest.roster.hear(saved.estimator.loop.window.restored())
        self.ingest.binner.sealed_until = saved.archive_end
        self.learner.restore(saved.estimator or saved.publisher)
        self.scale = replace(self.scale, notes=saved.notes, warnings=saved.warnings)

    def _with_remarks(self, result: Result, scale: TimeScale) -> Result:
        """Return the result with what there is to say of its time scale and its places."""
        notes = (*scale.notes, *result.notes)
        warnings = (*scale.warnings, *result.warnings)
        if self.geography:
            warnings += tuple(unmatched_names(self.geography, result.network.nodes))
        return replace(result, notes=notes, warnings=warnings)
