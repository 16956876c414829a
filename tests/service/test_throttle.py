from streamnet.service import throttle


def test_one_slow_turn_puts_off_nothing_but_steady_slowness_does(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(throttle, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    work, rests = throttle.Throttle(1), []
    for seconds in (30, 0.01, 5, 5, 5):
        with work.turn():
            clock[0] += seconds
        rests.append(0)
        while not work.due:
            clock[0], rests[-1] = clock[0] + 1, rests[-1] + 1
    assert rests == [1, 1, 1, 1, 45]
