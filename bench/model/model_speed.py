"""CPU time and memory of the exact optimum, and the simulator's time for each policy.

python bench/model/model_speed.py
"""

import resource
import time

import compaction
from lsmkv.lab.simulation.synthetic_traces import synthetic


def report(name, work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    print(f"{name:45}{time.process_time() - start:6.2f} s")


def main():
    trace = synthetic("lognormal", 2000)
    report("optimum, 2,000 steps, k=5", compaction.optimum, *trace, k=5)
    report("optimum, 2,000 steps, linear", compaction.optimum, *trace)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MiB")
    for steps in (100_000, 1_000_000):
        report(
            f"approximation, {steps:,} steps",
            compaction.approximation,
            *synthetic("lognormal", steps),
        )
    trace = synthetic("lognormal", 100_000)
    for policy in map(compaction.policy, compaction.policy_names()):
        report(f"simulate, 100,000 steps, {policy.spec}", compaction.simulate, policy, *trace)


if __name__ == "__main__":
    main()
