"""The piecewise laws that place a limit state best for their length."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surrel.laws.piecewise import Piecewise
from surrel.laws.signs import Signs

# The misfit that a character is worth, and that a further mode or absolute value is
_CHARACTER, _SUM = 3e-4, 0.01
_STARTS_PRUNED, _TUNING_STEPS = 6, 6
# In each round so many of the best laws remain, and each tries so many exchanges.
_ROUNDS = ((5, 3), (3, 6), (1, 14))
_EXCHANGES_PER_MODE = 4
# Pruning compares so many changes, once a law is within this multiple of its length.
_TRIES, _NEARLY = 3, 1.3
_LARGEST_MISCOUNT, _LEAST_GAIN = 25, 1e-3


def piecewise_texts(
    signs: Signs,
    starts: Sequence[Piecewise],
    known: Sequence[Piecewise],
    text_of: Callable[[Piecewise], str],
    longest: int,
    rng: np.random.Generator,
) -> Iterator[str]:
    """The best of the `starts` are pruned to length. They then compete with the `known` laws."""

    def cost(law: Piecewise, character: float = _CHARACTER) -> float:
        sums = max(len(law.modes), 1) + len(law.magnitudes)
        return law.misfit + character * signs.length(law) + _SUM * sums

    def within(law: Piecewise, length: float) -> Piecewise:
        while (own := signs.length(law)) > length and len(law.sums) > 1:
            law = signs.pruned(law, _TRIES if own < _NEARLY * length else 1)
        return law

    def exchanged(law: Piecewise, length: float, turn: int) -> Piecewise:
        trial = signs.grown(law, rng) if turn % _EXCHANGES_PER_MODE else signs.with_mode(law)
        trial = within(signs.grown(trial, rng) if rng.random() < 0.5 else trial, length)
        trial = min(trial, within(trial, signs.length(trial) - 1.0), key=cost)
        return trial if cost(trial) < cost(law) - _LEAST_GAIN else law

    full = sorted((signs.tuned(law, _TUNING_STEPS) for law in starts), key=lambda s: cost(s, 0.0))
    # Before pruning, more modes always fit better. So each kind of start gets one place.
    kinds = [(len(law.modes), len(law.magnitudes) > 0, law.free.any()) for law in full]
    full = [law for i, law in enumerate(full) if kinds.index(kinds[i]) == i]
    laws = [*full[:_STARTS_PRUNED], *(signs.tuned(law, _TUNING_STEPS) for law in known)]
    laws = [within(law, longest) for law in laws if np.isfinite(law.misfit)]
    for count, exchanges in _ROUNDS:
        laws = sorted(laws, key=cost)[:count]
        for i, law in enumerate(laws):
            yield (text := text_of(law))
            miscount = np.clip(signs.length(law) - len(text), -_LARGEST_MISCOUNT, _LARGEST_MISCOUNT)
            laws[i] = within(law, longest + miscount)
            for turn in range(exchanges):
                laws[i] = exchanged(laws[i], longest + miscount, turn)
            shorter = laws[i]
            while len(text := text_of(shorter)) > longest and len(shorter.sums) > 1:
                shorter = signs.pruned(shorter, _TRIES)
            yield text
