"""What the store may show, given the calls that have begun and ended. It knows nothing of LSM.

A call takes effect at one instant between its start and its end. So the history keeps every
outcome that some order of the running calls gives: a content, and which of them it includes.
"""

from contextlib import contextmanager
from typing import NamedTuple

NONE = frozenset()


class Outcome(NamedTuple):
    content: frozenset  # of (key, value) pairs
    calls: frozenset = NONE


class History:
    def __init__(self):
        self._running = set()  # each call is a function from one dict to the next
        self._visible = {Outcome(NONE)}
        self._after_kill = set(self._visible)
        self._after_power_cut = set(self._visible)
        self._watchers = []

    def visible(self):
        return _contents(self._visible)

    def after_kill(self):
        return _contents(self._after_kill)

    def after_power_cut(self):
        return _contents(self._after_power_cut)

    @contextmanager
    def watching(self):
        """Yields all that another process may read from the files at some time in the block."""
        self._watchers.append(seen := self.after_kill())
        try:
            yield seen
        finally:
            self._watchers = [other for other in self._watchers if other is not seen]

    def begin(self, call):
        self._running.add(call)
        self._explore()

    def begin_sync(self, call):
        """As `begin`. What it makes durable is the logs, which may hold a write that raised."""
        self._after_kill |= {
            Outcome(content, calls | {call}) for content, calls in self._after_kill
        }
        self._after_power_cut |= self._after_kill
        self.begin(call)

    def end(self, call, returned, durable):
        """A call that raised may have taken effect or not. One that returned has."""
        self._running.discard(call)
        self._visible = _ended(self._visible, call, returned)
        self._after_kill = _ended(self._after_kill, call, returned)
        self._after_power_cut = _ended(self._after_power_cut, call, returned and durable)

    def observe(self, content):
        """Require that `content` is possible now, and rule out the outcomes that it is not."""
        require(content, self.visible(), "now")
        shown = frozenset(content.items())
        self._visible = {outcome for outcome in self._visible if outcome.content == shown}
        self._explore()

    def restart(self, power_cut):
        """The process has ended, and the next one may find anything that survives."""
        self._running.clear()
        self._after_power_cut = set(map(Outcome, self.after_power_cut()))
        self._visible = set(
            map(Outcome, self.after_power_cut() if power_cut else self.after_kill())
        )
        self._after_kill = set(self._visible)

    def _explore(self):
        unexplored = list(self._visible)
        while unexplored:
            content, calls = unexplored.pop()
            for call in self._running - calls:
                outcome = Outcome(frozenset(call(dict(content)).items()), calls | {call})
                if outcome not in self._visible:
                    self._visible.add(outcome)
                    unexplored.append(outcome)
        self._after_kill |= self._visible
        self._after_power_cut |= self._visible
        for seen in self._watchers:
            seen |= self.visible()


def require(content, allowed, when):
    """Fail unless the dict `content` is one of the `allowed`, and name the keys that differ."""
    shown = frozenset(content.items())
    if shown not in allowed:
        nearest = min(allowed, key=lambda other: (len(other ^ shown), sorted(other)))
        keys = sorted({key for key, _ in nearest ^ shown})
        raise AssertionError(f"lost or wrong {when}: {b' '.join(keys).decode()}")


def _contents(outcomes):
    return {outcome.content for outcome in outcomes}


def _ended(outcomes, call, required):
    return {
        Outcome(content, calls - {call})
        for content, calls in outcomes
        if call in calls or not required
    }
