"""A mass m on springs c1 and c2, under a pulse F of duration t. It yields at displacement r."""

from math import sin, sqrt


def g(m: float, c1: float, c2: float, r: float, t: float, F: float) -> float:
    frequency = sqrt((c1 + c2) / m)
    peak = 2 * F / (c1 + c2) * sin(frequency * t / 2)
    return 3 * r - abs(peak)
