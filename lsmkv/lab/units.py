"""Latencies and rates, as people write them."""

MICROSECONDS_IN = {"s": 1e6, "ms": 1e3, "µs": 1.0, "ns": 1e-3}


def duration(microseconds: float) -> str:
    """Three digits in the unit that suits them, such as 850 ns or 2.5 s."""
    rounded = float(f"{microseconds:.3g}")
    unit = next((unit for unit, size in MICROSECONDS_IN.items() if rounded >= size), "ns")
    return f"{rounded / MICROSECONDS_IN[unit]:g} {unit}"


def per_second(rate: float) -> str:
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
