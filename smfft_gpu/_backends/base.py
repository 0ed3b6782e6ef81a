"""What the rest of the library may ask of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.trace import stage
from .costs import Costs
from .signatures import Signature, signatures
from .steps import Assign, Block, Step

# A NumPy or a CuPy array, whichever the backend uses.
Array: TypeAlias = Any
Launch: TypeAlias = Callable[..., None]
# Calls, by the stage that they belong to.
Stages: TypeAlias = list[tuple[str, list[Callable[[], Any]]]]


class Grid(NamedTuple):
    """A launch's size, and a rough time for one cell, which decides how many host threads pay."""

    rows: int
    columns: int
    nanoseconds: float = 1.0


class Backend(ABC):
    name: str
    xp: Any
    costs: Costs
    # How many ladder walks to run side by side.
    lanes: int
    # How many points to give a sampler at once.
    points_at_once: int
    # How many elements of a batch to give a dense FFT at once, and how many of its samples to a fold.
    elements_at_once: int
    # TERMS_IN_GROUP of waves.h.
    terms_in_group: int
    # Its FFTs take columns with one stride, so the rows of a batch's folds take turns in memory.
    interleaves_folds = False
    # An approximation that has fewer samples is quicker on the host.
    least_grown = 0
    # Taking more memory than there is may kill the process, where it should raise an error.
    overcommits = True
    flushes_subnormals = False

    def calling(self) -> AbstractContextManager[None]:
        """For the length of a call, on the current device and stream."""
        return nullcontext()

    def bind(self, kernel: str, grid: Grid, *bundles: Mapping[str, Any], **arguments: Any) -> Launch:
        """Prepares a launch. Bundles supply whichever of their entries the kernel takes; arguments
        that are still missing are passed, by name, to the launch."""
        signature, supplied = signatures()[kernel], {"rows": grid.rows}
        for bundle in reversed(bundles):
            supplied.update(bundle)
        taken = {name: supplied[name] for name in signature.types if name in supplied}
        return self._bind(signature, grid, taken | arguments)

    @abstractmethod
    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch: ...

    @abstractmethod
    def team_size(self, grid: Grid) -> int:
        """How many threads share a row of a TEAM_KERNEL."""

    def run_by_rows(self, launches: Sequence[Launch], rows: int, row_bytes: int) -> None:
        """Runs them in turn. They have the same rows, each of which reads about this much, and needs no other."""
        for launch in launches:
            launch()

    def record(self, steps: Sequence[Step]) -> Callable[[], None]:
        """A function that takes these steps, as often as it is called."""
        stages = self._bind_stages(steps)

        def replay() -> None:
            for name, calls in stages:
                with stage(name) if name else nullcontext():
                    for call in calls:
                        call()

        return self._fuse(stages, replay)

    def _bind_stages(self, steps: Sequence[Step]) -> Stages:
        stages: Stages = [("", [])]
        pending: list[Assign] = []
        for step in steps:
            if isinstance(step, str):
                stages.append((step, []))
            elif isinstance(step, Assign):
                pending += [step] * (step.target.size > 0)
            else:
                stages[-1][1].extend([self._bind_assignments(pending), step] if pending else [step])
                pending = []
        if pending:
            stages[-1][1].append(self._bind_assignments(pending))
        return [(name, calls) for name, calls in stages if calls]

    def _fuse(self, stages: Stages, replay: Callable[[], None]) -> Callable[[], None]:
        """The same as `replay`, in fewer calls if the backend can."""
        return replay

    def _bind_assignments(self, assignments: list[Assign]) -> Callable[[], None]:
        table = np.array([each.fields(self.address_of) for each in assignments])
        lines, count = table[:, 4:6].max(0).tolist()
        grid = Grid(len(table) * lines, count, 0.5 / len(table))
        launch: Any = self.bind("assign", grid, assignments=self.table(table), most_lines=lines)
        launch.addressed = assignments  # the table holds only addresses, which do not keep the arrays alive
        return launch

    @abstractmethod
    def address_of(self, array: Array) -> int: ...

    def fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool = False) -> list[Step]:
        """Unscaled FFTs in place, in a contiguous (rows, columns) array."""
        assert values.ndim == 2 and values.flags.c_contiguous
        proper = [each._replace(sizes=tuple(size for size in each.sizes if size > 1)) for each in blocks]
        return self._fft_steps(values, [block for block in proper if block.sizes], inverse)

    @abstractmethod
    def _fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]: ...

    @abstractmethod
    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        """An unscaled inverse FFT of all axes but the first, from complex64 to float32. It may spoil `halves`."""

    @abstractmethod
    def fft_once(self, array: Array, axes: tuple[int, ...]) -> Array:
        """An unscaled FFT over axes 1 and on of an array that is not kept, and that it may spoil."""

    @abstractmethod
    def lines_at_once(self, bins: int) -> int:
        """How many search lines of this size to transform together."""

    @abstractmethod
    def dense_fft(self, arrays: Array, inverse: bool) -> Array:
        """An unscaled FFT of all axes but the first, into a new array. Real ones get `rfftn`, whatever `inverse` says.

        The FFT of one long line may come in an even number of rows, with the first half of each if the array is real.
        """

    def fft_scratch(self, largest_prime: int) -> int:
        """The complex numbers that an FFT may take besides for each element, given its lengths' largest factor."""
        return 1

    @abstractmethod
    def to_device(self, array: Any) -> Array: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    def room_for(self, needed: float) -> int:
        """The free bytes, once what is kept has given way to this need."""
        return self.free_bytes()

    def hold(self, buffers: object) -> None:  # noqa: B027
        """Keeps them from being freed before the work that was launched on them has ended."""

    def device(self) -> int:
        """The number of the current one."""
        return 0

    def context(self) -> Hashable:
        """Buffers may be reused only while this stays the same."""
        return None

    def aligned_zeros(self, shape: tuple[int, ...]) -> Array:
        """Complex128, from the start of a cache line."""
        return self.xp.zeros(shape, np.complex128)

    def refresh(self, table: Array, values: np.ndarray) -> None:
        """Brings a table up to date with the values that it was made from. On the host it may be those."""
        if table is not values:
            table[...] = self.to_device(values)

    def table(self, values: Any, dtype: Any = np.int64) -> Array:
        return self.to_device(np.ascontiguousarray(values, dtype))

    def constant(self, values: Any, dtype: Any = np.int64) -> Array:
        """A table that nobody will write to, and that later calls are likely to need again."""
        return self.table(values, dtype)
