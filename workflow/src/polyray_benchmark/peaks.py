"""The machine's limits, measured with the vector operations that the kernels are written in."""

from collections.abc import Callable
from functools import partial

from polyray._common import Floats
from polyray.operators._internal import (
    WIDE,
    WIDTH,
    aligned_zeros,
    in_pieces,
    kernel,
    load,
    muladd,
    splat,
    thread_count,
    total,
)
from polyray_benchmark.machine import cache_bytes
from polyray_benchmark.timing import best_seconds

ARITHMETIC, MEMORY = "arithmetic", "memory"
_CHAINS = 8
# Operations or bytes per thread and second of budget: one call takes a small share of it.
_AMOUNT_PER_SECOND = 4e9
_MAX_MEMORY_BYTES = 1 << 30


@kernel
def multiply_add(factor: float, rounds: int) -> float:
    """Independent chains, enough of them to keep every arithmetic unit busy."""
    a, b, c, d = splat(0.0, WIDE), splat(1.0, WIDE), splat(2.0, WIDE), splat(3.0, WIDE)
    e, f, g, h = splat(4.0, WIDE), splat(5.0, WIDE), splat(6.0, WIDE), splat(7.0, WIDE)
    for _ in range(rounds):
        a, b = muladd(a, factor, factor), muladd(b, factor, factor)
        c, d = muladd(c, factor, factor), muladd(d, factor, factor)
        e, f = muladd(e, factor, factor), muladd(f, factor, factor)
        g, h = muladd(g, factor, factor), muladd(h, factor, factor)
    return total(a + b + c + d + e + f + g + h)


@kernel
def read(values: Floats, rounds: int) -> float:
    """Add up `values` again and again. Their number is a multiple of _CHAINS × WIDTH."""
    a = b = c = d = e = f = g = h = splat(0.0, WIDE)
    for _ in range(rounds):
        for at in range(0, len(values), _CHAINS * WIDTH):
            a, b = a + load(values, at, WIDE), b + load(values, at + WIDTH, WIDE)
            c, d = c + load(values, at + 2 * WIDTH, WIDE), d + load(values, at + 3 * WIDTH, WIDE)
            e, f = e + load(values, at + 4 * WIDTH, WIDE), f + load(values, at + 5 * WIDTH, WIDE)
            g, h = g + load(values, at + 6 * WIDTH, WIDE), h + load(values, at + 7 * WIDTH, WIDE)
    return total(a + b + c + d + e + f + g + h)


def peak_rates(budget: float) -> dict[str, float]:
    """Per second, on the current threads together: float64 operations, and bytes read from each level."""
    count, amount, caches = thread_count(), _AMOUNT_PER_SECOND * budget, cache_bytes()

    def rate(work: Callable[[int], object], each: int) -> float:
        everywhere = partial(in_pieces, lambda thread, _: work(thread), count, 1)
        return count * each / best_seconds(everywhere, budget)

    def bandwidth(size: int) -> float:
        step = _CHAINS * WIDTH
        buffers = aligned_zeros(count, max(1, size // (8 * step)) * step)
        rounds = max(1, int(amount / buffers[0].nbytes))
        return rate(lambda thread: read(buffers[thread], rounds), rounds * buffers[0].nbytes)

    per_round = 2 * _CHAINS * WIDTH
    rounds = max(1, int(amount / per_round))
    rates = {ARITHMETIC: rate(lambda _: multiply_add(0.5, rounds), rounds * per_round)}
    *own, (shared, shared_size) = caches.items()
    rates |= {level: bandwidth(size // 2) for level, size in own}
    rates[shared] = bandwidth(shared_size // (4 * count))
    rates[MEMORY] = bandwidth(min(8 * shared_size, _MAX_MEMORY_BYTES) // count)
    return rates
