"""See patch.h and fit.h."""

from __future__ import annotations

import numpy as np
import scipy
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from .frame import FITTED, TAKEN, Frame, outer


def factor_of(columns: ndarray) -> ndarray:
    """The inverse of the Cholesky factor of their normal equations, with real weights."""
    rows = np.hstack([columns.view(float), K.RIDGE**0.5 * np.eye(len(columns))])
    return scipy.linalg.solve_triangular(np.linalg.qr(rows.T, "r"), np.eye(len(rows)), check_finite=False).T


class Cluster:
    """
    Attributes:
        sides: The places of its patch on each axis.
        data, misfit: Flat, as each column is.
    """

    def __init__(self, frame: Frame, members: list[int], sides: list[ndarray]) -> None:
        self.frame, self.members, self.sides, self.shape = frame, members, sides, tuple(map(len, sides))
        self.cells = np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, frame.axes)
        self.noise, self.is_leaky = frame.lines["noise"][members].max(), True
        self.terms = [(len(side) < n) * min(len(side) // 4, 3) for side, n in zip(sides, frame.lengths, strict=True)]
        inside, near = (frame.are(K.UNSTEADY_LINE) & self.are_near(1, reach) for reach in (0, K.PATCH_REACH))
        self._envelopes = [*np.flatnonzero(inside), *np.flatnonzero(near & ~inside)][: K.MOST_ENVELOPES]
        self.has_images = bool(frame.real and self.are_near(-1, 2 * K.PATCH_REACH)[members].any())
        data = frame.values[frame.index(self.cells)]
        for sign in (1, -1)[: 1 + frame.real]:
            for which in np.flatnonzero((frame.changes() > 0) & self.are_near(sign, 2 * K.PATCH_REACH)).tolist():
                data += (frame.wave(which, TAKEN, sign < 0, sides) - frame.wave(which, FITTED, sign < 0, sides)).ravel()
        share = len(data) - np.subtract(self.shape, self.terms).prod()
        leaked = power_of(data).sum() - power_of(self.flattened(data[None])).sum()
        self.is_leaky = leaked > (share + K.LEAK_DEVIATIONS * share**0.5) * self.noise
        amplitudes, own = frame.amplitudes[members], self._lay(members)[0]
        self.data = self.misfit = self.flattened(data[None])[0] + amplitudes.view(float) @ own

    @property
    def energy(self) -> float:
        return float(power_of(self.misfit).sum())

    def are_near(self, sign: int, reach: float) -> ndarray:
        poles, halves = self.frame.poles, (np.array(self.shape) - 1) / 2
        apart = signed(sign * poles.real - self.cells[0] - halves, self.frame.lengths)
        return (abs(apart) <= halves + reach * np.maximum(poles.imag, 1)).all(1)

    def flattened(self, rows: ndarray) -> ndarray:
        boxes = rows.reshape(-1, *self.shape)
        for axis, terms in enumerate(self.terms if self.is_leaky else (), 1):
            basis = np.linalg.qr(np.vander(np.linspace(-1, 1, boxes.shape[axis]), terms))[0]
            boxes = boxes - np.moveaxis(np.tensordot(basis @ basis.T, boxes, (1, axis)), 0, axis)
        return np.ascontiguousarray(boxes).reshape(len(rows), len(self.cells))

    def _lay(self, lines: list[int], shifts: ndarray | int = 0) -> tuple[ndarray, ndarray]:
        """The columns of their amplitudes; and the (2, lines, axes, cells) slopes of the lines and of their images."""
        frame = self.frame
        both = np.zeros((2, len(lines), 1 + frame.axes, len(self.cells)), complex)
        for number, (which, pole) in enumerate(zip(lines, frame.poles[lines] + shifts, strict=True)):
            for image in range(1 + self.has_images):
                values, slopes = frame.shown(which, -pole.conj() if image else pole, self.sides)
                both[image, number, 0] = outer(values).ravel()
                for axis in range(frame.axes * (frame.lines["state"][which] == K.FREE_LINE)):
                    both[image, number, 1 + axis] = outer([*values[:axis], slopes[axis], *values[axis + 1 :]]).ravel()
        both = self.flattened(both.reshape(-1, len(self.cells))).reshape(both.shape)
        own, images = both[:, :, 0]
        return np.stack([own + images, 1j * (own - images)], 1).reshape(-1, len(self.cells)), both[:, :, 1:]

    def envelope(self, which: int, count: int) -> ndarray:
        rings, axes = np.divmod(np.arange(-1, count - 1), self.frame.axes)
        shifts = K.ENVELOPE_SPACING * (rings // 2 + 1) * (1 - rings % 2 * 2)
        return self._lay([which] * count, shifts[:, None] * np.eye(self.frame.axes)[axes])[0]

    def fit(self, patience: int) -> None:
        frame, members, before = self.frame, self.members, np.inf
        stand_ins = [self.envelope(which, 5 if frame.axes == 1 else 1 + 2 * frame.axes) for which in self._envelopes]
        self._first = sum(map(len, stand_ins))
        for step in range(K.MOST_STEPS + 1):
            linear, slopes = self._lay(members)
            linear = np.concatenate([*stand_ins, linear])
            inverse = factor_of(linear)
            weights = inverse.T @ (inverse @ (linear.view(float) @ self.data.view(float)))
            frame.amplitudes[members] = amplitudes = weights[self._first :].view(complex)
            self.misfit, sizes = self.data - weights @ linear, np.sqrt(power_of(amplitudes) + K.TINY)[:, None]
            units = 1 + abs(frame.poles[members].imag)
            phases = (amplitudes[:, None] * units / sizes)[..., None]
            own, images = slopes[0] * phases, slopes[1] * phases.conj()
            moving = np.array([own - images, 1j * (own + images)][: 1 + frame.all.decay]).reshape(-1, len(self.cells))
            self._inverse = inverse = factor_of(columns := np.concatenate([linear, moving]))
            weights = inverse.T @ (inverse @ (columns.view(float) @ self.misfit.view(float)))
            parts = weights[len(linear) :].reshape(-1, *units.shape)
            moves, energy = (parts[0] + 1j * parts[-1] * frame.all.decay) / sizes, self.energy
            curvature = 400 * (power_of(moves) ** 2 * power_of(amplitudes)[:, None]).max()
            is_last = curvature < 0.1 * min(self.noise, energy / len(self.cells)) + 1e-4 * frame.state["finest"] ** 2
            patience, before = patience - (not energy < K.LEAST_PROGRESS * before), min(before, energy)
            if not is_last and (step == K.MOST_STEPS or patience < 0):
                return
            poles = frame.poles[members] + moves * units * K.LONGEST_STEP / max(abs(moves).max(), K.LONGEST_STEP)
            frame.poles[members] = poles.real + 1j * np.maximum(poles.imag, -K.MOST_GROWTH)
            if is_last:
                self.misfit = self.misfit - weights @ columns
                frame.amplitudes[members] += weights[self._first : len(linear)].view(complex)
                return

    def strengths(self, hold_decays: bool) -> ndarray:
        amplitudes, count = self.frame.amplitudes[self.members], len(self.members)
        free = self._first + count * (2 + self.frame.axes) if hold_decays else None
        own = self._inverse[:free, self._first : self._first + 2 * count].reshape(-1, count, 2)
        mixes = (amplitudes / np.sqrt(power_of(amplitudes) + K.TINY)).view(float).reshape(count, 2)
        is_twice_in = self.has_images & self.are_near(-1, 0)[self.members]
        variances = ((own * mixes).sum(2) ** 2).sum(0) * power_of(self.frame.all.gap_taps).sum() * (1 + is_twice_in)
        return power_of(amplitudes) / (variances + K.TINY)

    def describe(self) -> None:
        frame, members, lines, misfit = self.frame, self.members, self.frame.lines, self.misfit
        poles = frame.poles[members]
        distances = frame.gaps(self.cells, poles[:, None], in_widths=True)
        hann = power_of(misfit - (np.roll(misfit, 1) + np.roll(misfit, -1)) / 2) / K.HANN_NOISE
        own = np.where((frame.axes == 1) & (frame.half_widths[members, None] <= 1), hann, power_of(misfit))
        for name, powers, counts in (
            ("core", own, distances <= K.CORE_BINS),
            ("flank", power_of(misfit), distances > K.LINE_REACH),
        ):
            lines[name][members] = (powers * counts).sum(1) / np.maximum(counts.sum(1), 1)
        if frame.rules.task != K.JUDGE_LINES:
            lines["strength"][members] = self.strengths(True)
        lines["leftover"][members] = self.energy / len(misfit)
        variances = (self._inverse[:, -poles.size :] ** 2).sum(0).reshape(poles.shape) * power_of(
            frame.all.gap_taps
        ).sum()
        widths = (poles.imag / (1 + abs(poles.imag))) ** 2 * power_of(frame.amplitudes[members, None])
        lines["decay_strength"][members] = (widths / variances).max(1) * frame.all.decay
