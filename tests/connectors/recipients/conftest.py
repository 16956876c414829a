from itertools import pairwise

import pytest


@pytest.fixture(scope="session")
def received():
    """A function that lists the recipients of each of some events."""

    def lists(events):
        found = events.recipients
        assert len(found.starts) == len(events) + 1
        names = [found.names[at] for at in found.addresses]
        return [names[start:stop] for start, stop in pairwise(found.starts)]

    return lists
