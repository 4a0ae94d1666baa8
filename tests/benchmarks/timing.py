"""What the benchmarks share."""

import time


def _seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_of(function, repeats=5):
    """The shortest of several warm runs, in seconds."""
    return in_turns(function, repeats=repeats)[0]


def report(name, seconds, peer, peer_seconds):
    ratio = peer_seconds / seconds
    print(f"{name:44}{seconds:9.3g} s   {peer} {peer_seconds:.3g} s   ratio 1/{ratio:.1f}")


def in_turns(*functions, repeats=7):
    """As `best_of` for each, taken in turns, so that a busy spell slows all alike."""
    times = [[_seconds(function) for function in functions] for _ in range(repeats + 1)]
    return [min(own) for own in zip(*times[1:], strict=True)]
