"""The usual test models of uncertainty quantification, each with the ranges of its inputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Model(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]

    def uniform(self, rng: np.random.Generator, count: int) -> np.ndarray:
        lows, highs = np.array(self.bounds).T
        return lows + (highs - lows) * rng.random((count, len(lows)))

    def error(self, predict: Callable[[np.ndarray], np.ndarray], count: int = 4000) -> np.ndarray:
        """The RMS over each output's standard deviation, at points that no fit has seen."""
        x = self.uniform(np.random.default_rng(987654321), count)
        true = self.function(x)
        return np.sqrt((abs(predict(x) - true) ** 2).mean(0) / true.var(0))


def _of_columns(formula: Callable[..., np.ndarray], *bounds: tuple[float, float]) -> Model:
    return Model(lambda x: formula(*x.T), list(bounds))


def _water_flow(radius, reach, upper, upper_head, lower, lower_head, length, conductivity):
    resistance = np.log(reach / radius) * (1 / upper + 1 / lower) + 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / resistance


def _midpoint_voltage(base_1, base_2, feedback, collector_1, collector_2, gain):
    load = gain * (collector_2 + 9)
    share = load / (load + feedback)
    return share * (12 * base_2 / (base_1 + base_2) + 0.74 * (1 + feedback / collector_1)) + 11.35 * (1 - share)


def _cycle_time(mass, area, rest_volume, spring, pressure, ambient, filling):
    gas = pressure * rest_volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * rest_volume / area
    travel = (np.sqrt(force**2 + 4 * spring * gas) - force) / (2 * spring)
    return 2 * np.pi * np.sqrt(mass / (spring + gas / travel**2))


def _wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    factors = np.array(
        [area, fuel, aspect, np.cos(sweep * np.pi / 180), pressure, taper, 100 * thickness, load * gross]
    )
    return 0.036 * np.exp([0.758, 0.0035, 0.6, -0.9, 0.006, 0.04, -0.3, 0.49] @ np.log(factors)) + paint * area


# fmt: off
BOREHOLE = _of_columns(
    _water_flow,
    (0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045),
)
CIRCUIT = _of_columns(_midpoint_voltage, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
PISTON = _of_columns(
    _cycle_time, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000), (290, 296), (340, 360)
)
WING = _of_columns(
    _wing_weight,
    (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08),
)
# fmt: on
ISHIGAMI = _of_columns(lambda a, b, c: np.sin(a) + 7 * np.sin(b) ** 2 + c**4 * np.sin(a) / 10, *[(-np.pi, np.pi)] * 3)
CORNER_PEAK = Model(lambda x: 1 / (1 + (x / np.arange(1, 31) ** 2).sum(1)) ** 3, [(0, 1)] * 30)
SMOOTH = {
    "borehole": BOREHOLE,
    "circuit": CIRCUIT,
    "piston": PISTON,
    "wing": WING,
    "Ishigami": ISHIGAMI,
    "corner peak": CORNER_PEAK,
}

_SOBOL_G = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
ROUGH = {
    "kinks (Sobol's g)": Model(lambda x: ((abs(4 * x - 2) + _SOBOL_G) / (1 + _SOBOL_G)).prod(1), [(0, 1)] * 8),
    "a jump": _of_columns(lambda a, b, c: (2 * a + b > 0.4) + 0.3 * c, *[(-1, 1)] * 3),
    "a root at a bound": _of_columns(lambda a, b: np.sqrt(a) * b, (0, 1), (0, 1)),
}
