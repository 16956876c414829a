import pytest

from streamnet_replay.bench.experiment import Context
from streamnet_replay.bench.fault_plan import plan
from streamnet_replay.bench.faults import faults


def test_a_seed_fixes_the_faults():
    assert plan(40, 1) == plan(40, 1) != plan(40, 2)


@pytest.mark.long
def test_the_short_fault_benchmark_meets_every_fault_and_changes_no_bit(java):
    struck, (records,), (outcome,) = (table.rows for table in faults(Context(None, quick=True)))
    assert len(struck) == 9
    assert min(records[name] for name in ("used", "duplicate or late", "filtered", "rejected")) > 0
    assert outcome["equal edges"] > 0
