"""The built-in policies. `compaction.policy` builds them by name."""

from compaction.policies._auto import Auto
from compaction.policies._competitive import BalancedRentOrBuy, GreedyDual
from compaction.policies._deployed import Bigtable

ALL = (Auto, BalancedRentOrBuy, GreedyDual, Bigtable)
