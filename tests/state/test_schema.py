"""Holds every stored key in place, so that what an earlier version wrote still opens."""

import importlib
import pkgutil
from typing import get_args

import msgspec
import pytest
from msgspec.inspect import type_info

from streamnet.filters.base import SharedArray, TargetArray
from streamnet.state import schema
from streamnet.state.schema.session import Outcome

# Each struct's keys as they are stored. A file may lack a key that is marked with "?".
# Add to this list, but never take from it without a migration.
STORED = {
    # deployment.py
    "WireDeliveries": "bins sources targets",
    "SavedCandidates": "names ends? metres? degrees?",
    "SavedPrior": "weight variance drift",
    "SavedRefitSchedule": "every window method thrifty",
    "SavedChecks": "fdr horizon",
    "SavedConfig": "decay bin_ns tabular season timezone memory form prior refits checks",
    "SavedDeployment": "id shards config candidates all_edges",
    "SavedTopic": "servers name",
    "SavedUnsentMessage": "number cells packed",
    "SavedPublisher": "deployment shards number? checksum? names? unsent?",
    "ShardCheckpoint": "deployment number checksum offset names pipeline",
    "SavedRefitLog": "succeeded failed nodes_replaced seconds succeeded_at",
    "ShardReport": "number digest refits",
    "WireArray": "dtype content",
    "WireBins": "index known starts nodes counts",
    "WireLateEvents": "bins nodes",
    "WireMessage": "follows names bins late",
    # estimates.py
    "SavedEdges": ("source target weight low high events evidence decay"),
    "SavedTargetEstimates": "targets figures edges",
    "SavedTimeline": "edges counts exposure",
    "SavedForecastInputs": "past traces whole events exposure horizon",
    "SavedOverview": "periods recent",
    "SavedDiagnostics": "priorities scatter influence ends weights overview",
    "SavedEdgeTests": (
        "sources targets evidence alone priorities asymmetry delays reweigh "
        "weights errors events own_targets own_evidence own_events"
    ),
    "SavedChanges": "bin source target started",
    "SavedSuspects": "source target cusums onsets gains retry_at",
    "SavedFollowedEdges": (
        "source target since settled onset recent cusum exposure evidence asymmetry"
    ),
    "SavedGeography": "names degrees cell_metres areas borders",
    "WireChange": "config kept",
    "SavedTestedEdges": "edges p_value significant asymmetry",
    "SavedSpread": "unit ends weight low high half_life evidence",
    "SavedForecasts": "expected variance last_observed last_expected surprise coverage dispersion",
    "SavedPooledEstimates": "spread forecasts",
    "SavedChangeMonitor": "changes suspects edges period reviews",
    "SavedEarlier": "first_bin last_bin cells node_events retired_events outages changes",
    "SavedRoster": "last_bin clock heard retired_at retired made_way_after",
    "SavedDrift": "parameters edges",
    "SavedShardSummary": (
        "findings audit tests? scores node_events events method season bins outages notes "
        "refits failed_refits drift"
    ),
    # estimator.py
    "SavedDeliveries": "bins sources targets",
    "SavedBackground": "season shapes mixes wave epoch lives blend rates units",
    "SavedTracker": (
        "background last_bin open_bins open_clocks open_events open_missed sums levels exposure "
        "mean_sums"
    ),
    "SavedBins": "index known starts nodes counts",
    "SavedLateEvents": "bins nodes",
    "SavedPlan": "form season rates reasons",
    "SavedCalendar": "last fixed_until outages tallies recent levels limits",
    "SavedFilterBlock": "targets arrays",
    "SavedFilter": "form nodes shared blocks",
    "SavedPendingRefit": "window until levels traces tallies since",
    "SavedRefits": "record fitted_until decided failed drift challenge",
    "SavedFilterLoop": "plan calendar filter refits window node_events observed_bins",
    "SavedEstimator": "learner warm_up backlog late bins cells",
    # session.py
    "SavedOpenRecipients": "event_ids ids keys",
    "SavedMessageCounts": "codes counts blank broadcasts addressed delivered",
    "SavedBinner": "tickets numbers times holders closed_before span",
    "SavedIncidents": "times nodes coordinates added",
    "SavedIngest": "binner closed_events skipped merged kept ids",
    "SavedNaming": "key spellings",
    "SavedModel": "intake estimator? publisher? archive_end candidates notes warnings",
    "SavedHeldEvents": "times nodes names ids offsets",
    "SavedPartition": "progress held",
    "SavedRepeats": "until keys counts",
    "SavedRewindPoint": "position letter_bytes skipped",
    "SavedScaleChoice": "bin_given used",
    "SavedSource": (
        "source position reading watermark? lost? repeats? false_start? dead_letter_bytes? warm_up?"
    ),
    "Checkpoint": "settings engine live",
}


def schema_structs():
    found = {}
    for listed in pkgutil.iter_modules(schema.__path__, f"{schema.__name__}."):
        for name, value in vars(importlib.import_module(listed.name)).items():
            is_struct = isinstance(value, type) and issubclass(value, msgspec.Struct)
            if is_struct and value.__module__ == listed.name:
                found[name] = value
    return found


def breaks(struct, stored):
    """Return each way in which `struct` would fail to read what was stored with these keys."""
    info = type_info(struct)
    required = {field.encode_name: field.required for field in info.fields}
    always_there = {key.removesuffix("?"): not key.endswith("?") for key in stored.split()}
    faults = [f"{key} is gone" for key in always_there if key not in required]
    faults += [
        f"{key} needs a default" for key in required if required[key] and not always_there.get(key)
    ]
    if info.array_like and list(required)[: len(always_there)] != list(always_there):
        faults.append("the order has changed")
    return faults


@pytest.mark.parametrize("name", STORED)
def test_a_struct_reads_the_keys_that_were_stored(name):
    assert breaks(schema_structs()[name], STORED[name]) == []


def test_every_struct_is_listed():
    assert schema_structs().keys() == STORED.keys()


def test_only_the_listed_structs_are_stored_as_arrays():
    arrays = {name for name, struct in schema_structs().items() if type_info(struct).array_like}
    assert arrays == {"SavedUnsentMessage", "WireArray", "WireMessage"}


@pytest.mark.parametrize(
    ("keys", "stored"),
    [
        (TargetArray, "terms opening score hits theta covariance credit age"),
        (SharedArray, "exposure trace"),
        (Outcome, "duplicate filtered late rejected"),
    ],
)
def test_the_keys_of_stored_dictionaries_are_kept(keys, stored):
    assert set(stored.split()) <= set(get_args(keys))


@pytest.mark.parametrize(
    ("fields", "faults"),
    [
        ([("a", int), ("b", int, 0)], []),
        ([("a", int), ("b", int, 0), ("new", int, 0)], []),
        ([("renamed", int, msgspec.field(name="a")), ("b", int, 0)], []),
        ([("a", int)], ["b is gone"]),
        ([("renamed", int), ("b", int, 0)], ["a is gone", "renamed needs a default"]),
        ([("a", int), ("new", int), ("b", int, 0)], ["new needs a default"]),
        ([("a", int), ("b", int)], ["b needs a default"]),
    ],
)
def test_only_a_change_that_strands_old_files_is_a_break(fields, faults):
    assert breaks(msgspec.defstruct("Changed", fields), "a b?") == faults


def test_swapping_the_fields_of_an_array_is_a_break():
    swapped = msgspec.defstruct("Swapped", [("b", int), ("a", int)], array_like=True)
    assert breaks(swapped, "a b") == ["the order has changed"]
