"""Fits one target on its background, its own past and its sources, and tests each source."""

import numpy as np

from streamnet.checks.edges.control import with_control
from streamnet.checks.edges.evidence import (
    NO_EVIDENCE,
    PROMISING,
    Null,
    asymmetry,
    averaged,
    bayes_factor,
    clumps_of,
    mirrored_features,
    null_of,
    weigh_source,
    without_habit,
)
from streamnet.checks.edges.mixture import fit_mixture
from streamnet.checks.edges.model import MOST_FITTED, TargetModel, null_without, own_model
from streamnet.checks.edges.regression import (
    Regression,
    add_scaled,
    divided,
    dot,
    first_terms,
    fit_terms,
    rates_of,
)
from streamnet.checks.edges.results import PairTests, SelfTests
from streamnet.checks.edges.screen import screen
from streamnet.checks.edges.target import BACKGROUND_TERMS, target_of
from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.delays import Lags
from streamnet.model.features import events_of
from streamnet.model.kernels import kernel, step_kernel


@kernel
def fit_and_test(
    window: RecentBins,
    lags: Lags,
    targets: Ints,
    listed: tuple[Ints, Ints],
    allowed: tuple[Ints, Ints],
    tested: PairTests,
    self_tests: SelfTests,
) -> None:
    """Fill in `self_tests`, and the first rows of `tested`.

    `listed` and `allowed` are (starts, sources): node t has `sources[starts[t]:starts[t + 1]]`.
    Listed sources are always tested. The screen adds allowed ones, which are all if it is empty.
    Where the window has channels, the sources are channels, and only the listed ones are tested.
    """
    nodes = len(window.node_events)
    is_restricted = len(allowed[0]) > 0
    has_channels = len(window.by_node.starts) > nodes + 1
    eligible = np.full(nodes, not is_restricted)
    tallies = np.zeros((0 if has_channels else nodes, len(lags.decays) + 2))
    pairs = 0
    for row, node in enumerate(targets):
        if not window.node_events[node]:
            continue
        model = own_model(window, target_of(window, node, lags), lags)
        counts = model.target.counts
        own = first_terms(model.terms, model.first_crowd)
        rates = fit_terms(own, counts)
        clumps = clumps_of(counts, rates)
        null = null_of(model.target, own.features, own.weights, model.background, clumps)

        known = listed[1][listed[0][node] : listed[0][node + 1]]
        screened = known[:0]
        if not has_channels:
            permitted = known
            if is_restricted:
                permitted = allowed[1][allowed[0][node] : allowed[0][node + 1]]
            _set(eligible, permitted, True)
            _set(eligible, known, False)
            eligible[node] = False
            spontaneous = rates_of(own.features[:BACKGROUND_TERMS], own.weights[:BACKGROUND_TERMS])
            for event in range(len(counts)):
                spontaneous[event] *= counts[event] / rates[event]
            screened = screen(window, model.target, spontaneous, lags, eligible, tallies)
            _set(eligible, permitted, not is_restricted)
            eligible[node] = not is_restricted

        first = pairs
        for sources in (known, screened):
            for source in sources:
                if source >= 0:
                    tested.sources[pairs] = source
                    tested.targets[pairs] = node
                    pairs += 1
        kept = _test_alone(window, model, null, lags, tested, range(first, pairs))
        terms = first_terms(model.terms, model.first_source + len(kept))
        fit_terms(terms, counts)
        for place, pair in enumerate(kept):
            _test_given_others(
                window, model, terms, model.first_source + place, clumps, lags, tested, pair
            )
        surprises = divided(counts, fit_terms(terms, counts))
        for place, pair in enumerate(kept):
            term = model.first_source + place
            tested.weights[pair] = terms.weights[term]
            tested.events[pair] = terms.weights[term] * dot(terms.features[term], surprises)
        for term in range(BACKGROUND_TERMS, model.first_crowd):
            self_tests.events[row] += terms.weights[term] * dot(terms.features[term], surprises)
        self_tests.evidence[row] = _test_self(model, terms, clumps, lags, self_tests.gains[row])


@step_kernel
def _set(flags: Flags, places: Ints, value: bool) -> None:
    for place in places:
        flags[place] = value


@step_kernel
def _test_alone(
    window: RecentBins, model: TargetModel, null: Null, lags: Lags, tested: PairTests, pairs: range
) -> Ints:
    """Test these pairs against the target's own model, each as if it were the only one.

    The promising ones become terms, and are returned, best first. They leave the crowd.
    """
    target = model.target
    terms = model.terms
    kept = np.empty(MOST_FITTED, np.int64)
    size = 0
    for pair in pairs:
        bins, counts = events_of(window.by_node, tested.sources[pair])
        found = weigh_source(bins, counts, target, null, lags)
        tested.alone[pair] = averaged(found.by_lag, lags)[0]
        # Unless it is then fitted beside the others, it has proved no more than promising.
        tested.evidence[pair] = min(tested.alone[pair], PROMISING)
        if tested.alone[pair] > PROMISING:
            place = min(size, MOST_FITTED - 1)
            if size < MOST_FITTED or tested.alone[pair] > tested.alone[kept[place]]:
                while place and tested.alone[kept[place - 1]] < tested.alone[pair]:
                    kept[place] = kept[place - 1]
                    place -= 1
                kept[place] = pair
                size = min(size + 1, MOST_FITTED)

    for place, pair in enumerate(kept[:size]):
        bins, counts = events_of(window.by_node, tested.sources[pair])
        found = weigh_source(bins, counts, target, null, lags)
        lag = averaged(found.by_lag, lags)[1]
        term = model.first_source + place
        add_scaled(terms.features[term], 1.0, found.features[lag])
        terms.exposures[term] = max(found.exposures[lag], 1e-3)
        terms.weights[term] = found.weights[lag]
        for at, scale in enumerate(model.crowd_scales):
            add_scaled(terms.features[model.first_crowd + at], -1.0, found.features[2 * scale])
            terms.exposures[model.first_crowd + at] -= found.exposures[2 * scale]
    for term in range(model.first_crowd, model.first_source):
        terms.exposures[term] = max(terms.exposures[term], 1.0)
        for event in range(len(target.bins)):
            terms.features[term, event] = max(terms.features[term, event], 0.0)
    return kept[:size]


@step_kernel
def _test_given_others(
    window: RecentBins,
    model: TargetModel,
    terms: Regression,
    term: int,
    clumps: Floats,
    lags: Lags,
    tested: PairTests,
    pair: int,
) -> None:
    """Test one source beside all other terms, and give its term the mixture of lags that fits."""
    target = model.target
    null = null_without(model, terms, slice(term, term + 1), clumps)
    if tested.sources[pair] >= len(window.node_events):
        null = with_control(null, window, target, lags, tested.sources[pair], terms, term)
    bins, counts = events_of(window.by_node, tested.sources[pair])
    found = weigh_source(bins, counts, target, null, lags)
    evidence = averaged(found.by_lag, lags)[0]
    if evidence > PROMISING and window.week:
        evidence = without_habit(evidence, bins, counts, target, null, lags, window.week)
    tested.evidence[pair] = evidence
    for lag in range(target.lag_count):
        if found.by_lag[lag] > PROMISING:
            tested.gains[pair, lag] = found.gains[lag]

    shares = tested.shares[pair, : target.lag_count]
    tested.errors[pair] = fit_mixture(found, lags.own, terms, term, target.counts, shares)
    terms.features[term] = 0
    add_scaled(terms.features[term], 1.0, rates_of(found.features, shares))
    terms.exposures[term] = max(dot(found.exposures, shares), 1e-3)
    before = rates_of(mirrored_features(bins, counts, target, lags), shares)
    tested.asymmetry[pair] = asymmetry(
        terms.features[term], before, target, dot(shares, lags.means[: len(shares)])
    )


@step_kernel
def _test_self(
    model: TargetModel, terms: Regression, clumps: Floats, lags: Lags, gains: Floats
) -> float:
    """Return the evidence that the target sets itself off, and fill in that of each lag."""
    null = null_without(model, terms, slice(BACKGROUND_TERMS, model.first_crowd), clumps)
    by_lag = np.full(len(gains), NO_EVIDENCE)
    for lag in range(model.target.quick_lags):
        if lags.prior[lag]:
            by_lag[lag] = bayes_factor(model.own_features[lag], model.own_exposures[lag], null)[0]
            gains[lag] = max(by_lag[lag], 0.0)
    return averaged(by_lag, lags)[0]
