import pytest

import compaction


class Counter(compaction.Policy):
    """Merges everything at every third step. Each subclass below breaks one rule."""

    def reset(self):
        self.steps = [0]

    def get_state(self):
        return list(self.steps)

    def set_state(self, state):
        self.steps = list(state)

    def choose(self, sizes, read_weight):
        self.steps[0] += 1
        return (0 if self.steps[0] % 3 == 1 else len(sizes) - 1), len(sizes)


class SavesNothing(Counter):
    def set_state(self, state):
        self.reset()


class SharesItsState(Counter):
    def set_state(self, state):
        self.steps = state


class NeverResets(Counter):
    def __init__(self):
        self.steps = [0]

    def reset(self):
        pass


class SavesASet(Counter):
    def get_state(self):
        return [*self.steps, {1}]


class SavesAHugeNumber(Counter):
    def get_state(self):
        return [*self.steps, 1 << 64]


class SavesTooMuch(Counter):
    def get_state(self):
        return [self.steps[0], "x" * 70_000]


class ExpectsATuple(Counter):
    def get_state(self):
        return tuple(self.steps)

    def set_state(self, state):
        self.steps = list(tuple.__iter__(state))


class DividesBySize(Counter):
    def choose(self, sizes, read_weight):
        return super().choose(sizes, read_weight / sizes[-1])


class MergesOnlyTwo(compaction.Bounded):
    def choose(self, sizes, read_weight):
        return len(sizes) - 1 - (len(sizes) > self.k), len(sizes)


def test_a_sound_policy_passes_and_is_left_untouched():
    compaction.check_policy(policy := Counter(), k=3)
    assert vars(policy) == {}


@pytest.mark.parametrize(
    ("policy", "k", "message"),
    [
        (Counter(), 2, "left 3 files, more than k=2"),
        (SavesNothing(), None, "after a restart"),
        (SharesItsState(), None, "when a step is retried"),
        (NeverResets(), None, "reset, get_state and set_state"),
        (SavesASet(), None, r"has \{1\} in its state"),
        (SavesAHugeNumber(), None, "64-bit integers"),
        (SavesTooMuch(), None, "over 64 KiB"),
        (ExpectsATuple(), None, "raised TypeError"),
        (DividesBySize(), None, "ZeroDivisionError.*step"),
        (MergesOnlyTwo(4), None, "more than k=4 .an inherited stack"),
        (compaction.Policy(), None, "must define choose"),
    ],
)
def test_each_broken_rule_is_caught(policy, k, message):
    with pytest.raises(compaction.PolicyError, match=message):
        compaction.check_policy(policy, k=k)
