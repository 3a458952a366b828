"""The built-in policies. `compaction.policy` builds them by name.

Each class gives its rule, its guarantee and its source. A bounded one takes `k`, the most files to
keep. Leveling, Tiering and LazyLeveling take `t`, the size ratio of two levels. A bad value raises
ValueError.

ALL: the classes, in the order of `compaction.policy_names`.
"""

from compaction.policies._adaptive import Adaptive
from compaction.policies._auto import Auto
from compaction.policies._competitive import BalancedRentOrBuy, GreedyDual
from compaction.policies._counting import Binomial, MinLatency
from compaction.policies._deployed import Bigtable, Exploring, Universal
from compaction.policies._levels import LazyLeveling, Leveling, Tiering
from compaction.policies._linear import Doubling, ReadBalanced

ALL = (
    Auto,
    BalancedRentOrBuy,
    GreedyDual,
    MinLatency,
    Binomial,
    Bigtable,
    Exploring,
    Universal,
    Adaptive,
    ReadBalanced,
    Doubling,
    Leveling,
    Tiering,
    LazyLeveling,
)
