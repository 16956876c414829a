"""`streamnet fit`."""

from streamnet.cli.allowed import restricted
from streamnet.cli.app import progress_bar
from streamnet.cli.outputs import check_outputs, deliver
from streamnet.ingest.recording import bin_feed
from streamnet.learn.batch import batch_options, fit_recording
from streamnet.session.configure import config_of, feed_scale, given_scale, places_of
from streamnet.session.inputs import read_feed, read_table, with_skipped
from streamnet.settings import Settings, flags
from streamnet.settings.kinds import FIT
from streamnet.timescale.choice import TimeScale
from streamnet_connectors.records import ReadLog


def fit(sources: list[str], settings: Settings) -> None:
    check_outputs(sources, settings, "fit")
    places_of(settings)  # a fault in them should not wait for the fit
    own = {name: getattr(settings, name) for name, flag in flags().items() if flag.commands == FIT}
    log, given = ReadLog(), bool(settings.half_life or settings.decay)
    batch_options(scale_given=given, **own)  # a mistake in them should not wait for the reading
    if settings.counts:
        recording = read_table(sources, settings, log)
        scale = given_scale(settings, recording.bin_ns) or TimeScale(recording.bin_ns, 0.5)
    else:
        feed = read_feed(sources, settings, {}, log)
        scale = feed_scale(feed, settings)
        assert scale.bin_ns
        recording = with_skipped(bin_feed(feed, scale.bin_ns, settings.dedupe), log)
    by_likelihood = settings.counts or settings.tune == "likelihood" or settings.decay_prior
    options = batch_options(scale_given=given or not by_likelihood, **own)
    # A half-life that only starts a search is not worth a note.
    log.notes += scale.notes[not given and options.mm.fit_decay != "no" :]
    log.warnings += scale.warnings
    config = restricted(config_of(settings, scale), settings, recording.input_summary.names)
    nodes, stages = recording.bins.node_count, ["MM", "EM"][: 1 + (settings.method == "em")]
    with progress_bar("Fitting", nodes * len(stages)) as advance:
        result = fit_recording(
            recording,
            config,
            options,
            settings.all_edges,
            lambda stage, done: advance(nodes * stages.index(stage) + done),
        )
    deliver(result, log, sources, settings, "fit")
