"""The search of one `Record`. The kernel makes one pass at a time, and between two the bins are made anew."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL, Backend, as_records
from ..._backends.reference.tones import look_at_bins
from ..._core.lines import bins_at, power_of, signed
from .program import FrameSearch
from .record import Lines, Record
from .sizes import Framing
from .stacks import Listing, Searched, listed


class Remainder:
    """What some lines and the baseline leave of a record, with the kernels' floor, in the unit of the samples.

    But for `at`, places have a last axis for the axes.

    Attributes:
        least, odds, quiet: As in `FrameState` and `LineRules`.
    """

    def __init__(self, search: RefreshedSearch, lines: Lines) -> None:
        search.refresh(lines)
        self.samples, self.bins, self.record, self.framing = search.left, search.bins, search.record, search.framing
        self._look, self._unit = look_at_bins(search.arguments), float(search.state["unit"])
        self.least, self.odds = search.state["least"] / self._unit, self._look.rules.odds
        self.quiet, self.typical = np.array([search.state["quiet"], np.median(self._look.levels)]) / self._unit**2

    def at(self, places: ndarray) -> ndarray:
        return bins_at(self.bins, places, self.record.lengths[0], self.record.real)

    def hann_at(self, places: ndarray) -> ndarray:
        return self._look.hann[self._look.frame.index(places)] / self._unit**2

    def noise_at(self, places: ndarray) -> ndarray:
        floors = self._look.noise_at(places.reshape(-1, places.shape[-1]))[0]
        return floors.reshape(places.shape[:-1]) / self._unit**2


class RefreshedSearch:
    """
    Attributes:
        state, table, rows: The frame's `FrameState`, its `Line` records, and their rows.
        left, bins: The samples that the lines leave, and their transform, as of the last `refresh`.
        doubtful: For some lines, their place and that of an alias which fits so well that noise may have chosen.
    """

    def __init__(self, record: Record, framing: Framing, host: Backend) -> None:
        self.record, self._host, self.left = record, host, record.samples
        self.doubtful = np.zeros((0, 2, len(record.lengths)))
        self.framing = framing._replace(
            lengths=tuple(record.lengths.tolist()),
            dtype=record.samples.dtype,
            rounding=max(framing.rounding, record.finest),
            gap_reach=len(record.gap_taps) // 2,
            stride=record.stride,
            sought=record.top if len(record.lengths) == 1 else math.inf,
        )

    def _start(self, search: FrameSearch) -> None:
        self._search, self.state = search, search.states[0]
        self.table, self.rows = as_records(search.lines, "Line"), search.line_rows[:, 0]
        self.arguments = SimpleNamespace(**search.arguments, are_powers_given=False)
        record = self.record
        search.gap_taps[:], search.bins[0] = record.gap_taps, record.lengths.prod() * abs(record.samples).max()
        self.state["phase"] = KERNEL.UNSTARTED_FRAME
        search.search()
        self.state["power"] = record.energy(record.samples * self.state["unit"]) / record.count

    def numbers_of(self, kind: int) -> ndarray:
        return np.flatnonzero(self.table["state"][: self.state["lines"]] == kind)

    def lines_of(self, numbers: ndarray) -> Lines:
        return Lines(
            self.rows[numbers, KERNEL.AS_FITTED, 1:], self.rows[numbers, KERNEL.AS_FITTED, 0] / self.state["unit"]
        )

    def remove(self, numbers: ndarray) -> None:
        kept = np.delete(np.arange(self.state["lines"]), numbers)
        self.table[: len(kept)], self.rows[: len(kept)], self.state["lines"] = (
            self.table[kept],
            self.rows[kept],
            len(kept),
        )

    def place(self, numbers: ndarray, lines: Lines) -> None:
        amplitudes = lines.amplitudes * self.state["unit"]
        self.rows[numbers, : KERNEL.PEAK_EXTENT] = np.column_stack([amplitudes, lines.poles])[:, None]

    def add(self, lines: Lines, **fields: Any) -> ndarray:
        """Returns their numbers. They are free unless the `fields` say not, and the last go if there is no room."""
        numbers = np.arange(self.state["lines"], len(self.table))[: len(lines.poles)]
        self.table[numbers], self.rows[numbers] = 0, complex(0, -KERNEL.LARGEST)
        self.place(numbers, lines.take(np.arange(len(numbers))))
        for name, value in fields.items():
            self.table[name][numbers] = value
        self.state["lines"] += len(numbers)
        return numbers

    def add_peaks(self, lines: Lines, misfits: ndarray, extents: ndarray) -> None:
        """Unsteady ones, from their steady parts and the powers of the rest."""
        count = len(numbers := self.add(Lines.at(lines.poles), state=KERNEL.UNSTEADY_LINE))
        self.table["level"][numbers] = self.state["unit"] * np.sqrt(power_of(lines.amplitudes) + misfits)[:count]
        self.rows[numbers, KERNEL.PEAK_EXTENT] = np.column_stack([self.state["unit"] * lines.amplitudes, extents])[
            :count
        ]

    def _window(self) -> ndarray | None:
        """The powers of the `left` samples under a window, if the kernel's three taps will not do."""
        return None

    def refresh(self, lines: Lines) -> None:
        record, unit = self.record, self.state["unit"]
        self.left, baseline = record.residual(lines)
        self.bins, self.state["given_left"] = (
            record.transform(self.left),
            record.energy(self.left) / record.count * unit**2,
        )
        np.multiply(self.bins.ravel(), record.lengths.prod(), out=self._search.bins[0])
        if (powers := self._window()) is not None:
            self._search.given_powers[:], self.arguments.are_powers_given = powers.ravel() * unit**2, True
        # A real frame counts each of them twice.
        numbers = [0, *self.numbers_of(KERNEL.RAMP_LINE), *self.numbers_of(KERNEL.PINNED_LINE)[1:]][: len(baseline)]
        self.rows[numbers, : KERNEL.PEAK_EXTENT, 0] = baseline[: len(numbers), None] * unit / (1 + record.real)

    def advance(self, task: int) -> None:
        self.refresh(self.lines_of(self.numbers_of(KERNEL.FREE_LINE)))
        self.state["phase"] = KERNEL.FINDING_LINES
        self._search.search(None, task, self.record.gap_leakage, self.arguments.are_powers_given)

    def find_lines(self) -> None:
        """Until they are judged."""
        while self.state["phase"] == KERNEL.FINDING_LINES:
            self.advance(KERNEL.FIND_LINES)
        if self.record.gap_leakage and len(peaks := self.numbers_of(KERNEL.UNSTEADY_LINE)):
            self.settle_peaks(signed(self.rows[peaks, KERNEL.AS_FITTED, 1:].real, self.record.lengths))

    def settle_peaks(self, places: ndarray) -> None:
        """Gaps shift the middle of an unsteady peak. One that is mostly a steady line goes to its top, near here."""
        record, peaks = self.record, self.numbers_of(KERNEL.UNSTEADY_LINE)
        places, amplitudes = record.climb(self.left * self.state["unit"], places)
        mostly = 2 * abs(amplitudes) ** 2 > self.table["level"][peaks] ** 2
        self.rows[peaks[mostly], KERNEL.AS_FITTED, 1:] = places[mostly] % record.lengths
        self.rows[peaks[mostly], KERNEL.PEAK_EXTENT, 0] = amplitudes[mostly]
        self.table["level"][peaks] = np.maximum(self.table["level"][peaks], abs(amplitudes))

    def conclude(self) -> None:
        self.advance(KERNEL.JUST_CONCLUDE)

    def run(self, halved_axis: int) -> Searched:
        with FrameSearch.borrow(self._host, self.framing, 1) as search:
            self._start(search)
            if self.state["phase"] == KERNEL.FINDING_LINES:
                self.find_lines()
                self.conclude()
            axes = len(self.record.lengths)
            return listed(search, Listing(tuple(range(axes)), (1.0,) * axes, halved_axis))
