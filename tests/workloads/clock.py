"""A clock that moves only when someone waits, and stores whose speed by it is known."""

from workloads._running import client, runner, schedule


class Clock:
    """It stands in for the modules `time` and `select` of a single-threaded run."""

    def __init__(self):
        self._now = 10**12

    def perf_counter_ns(self):
        return self._now

    def perf_counter(self):
        return self._now / 1e9

    def sleep(self, seconds):
        self._now += max(round(seconds * 1e9), 1)

    def select(self, *_):
        self._now += 10_000


def simulate_time(monkeypatch):
    clock = Clock()
    for module, name in (schedule, "time"), (schedule, "select"), (runner, "time"):
        monkeypatch.setattr(module, name, clock)
    monkeypatch.setattr(client, "perf_counter_ns", clock.perf_counter_ns)


class Steady(dict):
    """It serves 5,000 gets a second. Puts take no time."""

    def put(self, key, value):
        self[key] = value

    def get(self, key):
        schedule.time.sleep(self.seconds_for_a_get())
        return super().get(key)

    def seconds_for_a_get(self):
        return 1 / 5000


class Stalls(Steady):
    """Its get number 1,000, counted from 0, takes 2.5 s. The others take no time."""

    gets = -1

    def seconds_for_a_get(self):
        self.gets += 1
        return 2.5 * (self.gets == 1000)


class Hiccups(Stalls):
    """One get in 500 takes 5 ms, so the gets that it delays grow with the rate."""

    def seconds_for_a_get(self):
        self.gets += 1
        return 0.005 * (self.gets % 500 == 100)
