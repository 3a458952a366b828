"""How many files a hit would probe under another policy.

A get stops at the file that holds the flush that last wrote its key. Which flush that is does not
depend on the policy, but the ledger has only the mean probes on the store's own stacks. So the hits
are taken to be a mixture of a few habits of reading, each of which the sketches can spread over the
flushes, and the mixture is fitted to those means.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsmkv import Step
from lsmkv.lab.advice.forecast import Forecast
from lsmkv.lab.advice.history import Edges, History
from lsmkv.lab.advice.sketches import Floats, live_keys

# Where the ledger says nothing, in the order of `_habits`: any key, any key that is not deleted,
# the keys being written (with and without those of the base), Zipf by recency, then those below.
_PRIOR = np.array([30, 5, 30, 5, 10, 2, 2, 2, 2, 2, 2]) / 92
_RECENT_FLUSHES = (1, 4, 16, 64)
_OLDEST_SHARES = (0.05, 0.3)

_NEIGHBOURS = 4  # on each side
_LUCK = 0.05  # about how far a few hot keys, by where they lie, move the mean probes on one stack
_PULL = 1e-3
_LONE_PULL = 0.015  # with one stack to go by, a misfit is as likely luck as habit


class HitCounts(NamedTuple):
    hits: int
    """A get of a deleted key is a hit while its tombstone lasts, so this depends on the policy."""
    probes: int
    depths: int
    """The sum, over the hits, of the files in the stack."""


class Hits:
    """A history's hits, spread over the flushes that wrote their keys."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._own: dict[int, list[tuple[Edges, Step]]] = collections.defaultdict(list)
        """By the count of flushes so far, the store's stacks that served hits."""
        for step, edges in zip(history.steps, history.stacks, strict=True):
            if step.hits and step.hit_probes:
                self._own[int(edges[-1])].append((edges, step))
        self._older: dict[int, Floats] = {}
        """By the same count, the hits on the puts and on the tombstones before each flush."""
        if self._own:
            # The spreads are made twice, as all of them together could take gigabytes.
            mixtures = _mixtures(np.array([self._evidence(*each) for each in self._spreads()]))
            for (flushed, spreads), mixture in zip(self._spreads(), mixtures, strict=True):
                hits = sum(step.hits for _, step in self._own[flushed])
                self._older[flushed] = hits * np.tensordot(mixture, spreads, 1)

    @property
    def moments(self) -> int:
        """How many flushes were followed by hits. The fit has one figure or so for each."""
        return len(self._own)

    def under(self, forecast: Forecast) -> HitCounts:
        """An estimate, except where the store served those very reads from that very stack."""
        totals = np.zeros(3)
        for edges, _, _, reads in forecast.stacks:
            flushed = int(edges[-1])
            if not reads or flushed not in self._own:
                continue
            same = (step for own, step in self._own[flushed] if (own, step.reads) == (edges, reads))
            if step := next(same, None):
                hits, probes = step.hits, step.hit_probes
            else:
                share = reads / self._history.reads[flushed - 1]
                reaching = share * _reaching(self._older[flushed], edges)
                hits, probes = reaching[-1], reaching.sum()
            totals += hits, probes, hits * (len(edges) - 1)
        return HitCounts(*map(round, totals))

    def _spreads(self) -> Iterator[tuple[int, Floats]]:
        """After each flush that had hits, the share of each habit's hits before each flush."""
        for flushed, habits in _habits(self._history, set(self._own)):
            older = np.zeros((len(habits), 2, flushed + 1))
            np.cumsum(habits, axis=-1, out=older[..., 1:])
            hits = _reaching(older, self._own[flushed][0][0])[:, -1]
            # A habit that finds nothing to hit gives way to the first, which reads any key.
            idle = hits < 1e-9
            older[idle], hits[idle] = older[0], hits[0] or 1
            yield flushed, older / hits[:, None, None]

    def _evidence(self, flushed: int, spreads: Floats) -> Floats:
        """The products of the habits' relative errors, summed over the hits; then their count."""
        evidence = np.zeros((len(spreads) + 1,) * 2)
        for edges, step in self._own[flushed]:
            probes = step.hits * _reaching(spreads, edges).sum(axis=-1)
            errors = np.append(probes / step.hit_probes - 1, 1)
            evidence += step.hits * np.outer(errors, errors)
        return evidence


def _reaching(older: Floats, edges: Edges) -> Floats:
    """The hits that probe each file, oldest first. The oldest file keeps no tombstones."""
    ends = np.array(edges[1:])
    low, high = older[..., np.floor(ends).astype(int)], older[..., np.ceil(ends).astype(int)]
    found = low + (high - low) * (ends % 1)
    return np.asarray(found.sum(axis=-2) - found[..., 1, :1])


def _habits(history: History, wanted: set[int]) -> Iterator[tuple[int, Floats]]:
    """How often each habit reads the puts and the tombstones of each flush so far."""
    moments = itertools.chain(live_keys(history.lengths, history.sketches), [None])
    for flushed, (now, following) in enumerate(itertools.pairwise(moments), 1):
        if now and flushed in wanted:
            # Keys that are read as they are written lie where the next flush finds them. After
            # the last flush, they are taken to be as old as they were for that one.
            live = now[0]
            _, rewritten, new = following or now
            if not following:
                rewritten = np.insert(rewritten, min(1, flushed - 1), 0, axis=1)
            with_base = rewritten.copy()
            with_base[0, 0] += new if history.base else 0  # No sketch shows the base's keys.
            by_age = live * _tastes(live.sum(axis=0), len(history.flushes))[:, None]
            yield flushed, np.array([live, live * [[1], [0]], with_base, rewritten, *by_age])


def _tastes(keys: Floats, flushes: int) -> Floats:
    """How much each habit that goes by age likes a key of each flush, given their live keys."""
    total = keys.sum() or 1
    older = np.cumsum(keys) - keys / 2
    flush = keys[-flushes:].mean() or 1
    age, width = (total - older) / flush, np.maximum(keys / flush, 1e-6)

    def zipf_up_to(age: Floats) -> Floats:
        """Zipf's law by recency, behind a memtable that holds from 0 to 1 flushes of newer keys."""
        age = np.maximum(age, 1e-12)
        return np.asarray((age + 1) * np.log1p(age) - age * np.log(age))

    return np.array(
        [
            (zipf_up_to(age + width / 2) - zipf_up_to(age - width / 2)) / width,
            *(np.exp(-age / span) for span in _RECENT_FLUSHES),
            *(np.exp(-older / total / share) for share in _OLDEST_SHARES),
        ]
    )


def _mixtures(evidence: Floats) -> Iterator[Floats]:
    """One for each moment, from the moments near it, since a store's readers may change."""
    for moment in range(len(evidence)):
        near = evidence[max(0, moment - _NEIGHBOURS) : moment + _NEIGHBOURS + 1]
        yield _fit(near.sum(axis=0), _PULL + _LONE_PULL / len(near) ** 2)


def _fit(evidence: Floats, pull: float) -> Floats:
    """The mixture with the least squared error, pulled towards the habits that fit best alone."""
    squares = evidence[:-1, :-1] / evidence[-1, -1]
    errors = np.diag(squares)
    likely = _PRIOR * np.exp((errors.min() - errors) / (2 * _LUCK**2))
    # Among mixtures that sum to 1, this adds their chi-squared distance, less a constant.
    squares = squares + np.diag(pull / (0.9 * likely / likely.sum() + 0.1 * _PRIOR))
    used = np.ones(len(_PRIOR), bool)
    while True:
        mixture = np.zeros(len(_PRIOR))
        mixture[used] = np.linalg.solve(squares[np.ix_(used, used)], np.ones(used.sum()))
        if mixture.min() >= 0:
            return np.asarray(mixture / mixture.sum())
        used[mixture.argmin()] = False
