"""What the benchmarks share."""

import time


def best_of(function, repeats=5):
    """The shortest of several warm runs, in seconds."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def report(name, seconds, peer, peer_seconds):
    ratio = peer_seconds / seconds
    print(f"{name:44}{seconds:9.3g} s   {peer} {peer_seconds:.3g} s   ratio 1/{ratio:.1f}")
