"""What the rest of the library may ask of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._core.gpus import clear_cache
from .._core.trace import stage
from .costs import Costs
from .signatures import Signature, signatures
from .steps import Array, Assign, Block, Launch, Step

# Launches, by the stage that they belong to.
Stages: TypeAlias = list[tuple[str, list[Launch]]]

# A team on the host is one thread, and a stack has room.
_NO_SCRATCH = {"arrivals": np.zeros(1, np.int64), "partials": np.zeros(1), "room": np.zeros(1, complex)}


_Result = TypeVar("_Result")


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

    def call(self, work: Callable[[Backend], _Result]) -> _Result:
        """Does the work of one call, on the current device and stream."""
        return work(self)

    def bind(self, kernel: str, grid: Grid, *bundles: Mapping[str, Any], **arguments: Any) -> Launch:
        """Prepares a launch. Bundles supply whichever of their entries the kernel takes. None is left missing."""
        signature, supplied = signatures()[kernel], {"rows": grid.rows}
        for bundle in reversed(bundles):
            supplied.update(bundle)
        supplied = {name: supplied[name] for name in signature.types if name in supplied} | arguments
        known = self._scratch(signature, grid) | {name: value for name, value in supplied.items() if value is not None}
        missing = tuple(name for name in signature.types if name not in known)
        launch = Launch(self._bind(signature, grid, known), missing, known)
        launch.rebind = partial(self.bind, kernel, grid)
        return launch

    def _scratch(self, signature: Signature, grid: Grid) -> dict[str, Array]:
        """The arguments that only the backend knows of."""
        return {name: array for name, array in _NO_SCRATCH.items() if name in signature.types}

    @abstractmethod
    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Callable[..., None]: ...

    @abstractmethod
    def team_size(self, grid: Grid) -> int:
        """How many threads share a row of a TEAM_KERNEL."""

    @abstractmethod
    def teams_at_once(self) -> int:
        """How many rows of a TEAM_KERNEL keep it busy."""

    def by_rows(self, launches: Sequence[Launch], rows: int, row_bytes: int) -> list[Step]:
        """Steps that run them in turn. They have the same rows, each of which reads about this much, and no other."""
        return list(launches)

    def record(self, steps: Sequence[Step]) -> Callable[..., None]:
        """A function that takes these steps, as often as it is called, given the arguments that they lack."""
        stages = self._bind_stages(steps)

        def replay(**late: Any) -> None:
            for name, launches in stages:
                with stage(name) if name else nullcontext():
                    for launch in launches:
                        launch.run(**{key: late[key] for key in launch.missing})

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
                launch = step if isinstance(step, Launch) else Launch(step)
                stages[-1][1].extend([self._bind_assignments(pending), launch] if pending else [launch])
                pending = []
        if pending:
            stages[-1][1].append(self._bind_assignments(pending))
        return [(name, launches) for name, launches in stages if launches]

    def _fuse(self, stages: Stages, replay: Callable[..., None]) -> Callable[..., None]:
        """The same as `replay`, in fewer calls if the backend can."""
        return replay

    def _bind_assignments(self, assignments: list[Assign]) -> Launch:
        table = np.array([each.fields(self.address_of) for each in assignments])
        lines, count = table[:, 4:6].max(0).tolist()
        grid = Grid(len(table) * lines, count, 0.5 / len(table))
        launch = self.bind("assign", grid, assignments=self.table(table), most_lines=lines)
        # The table holds only addresses, which do not keep the arrays alive.
        return Launch(launch.run, (), {**launch.arguments, "addressed": assignments})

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

    def column_fft_steps(self, values: Array) -> tuple[list[Step], Array]:
        """An unscaled FFT of all axes but the first and the last of a contiguous array, and where it ends up."""
        block = Block(0, values.shape[1:-1], values.shape[-1])
        return self.fft_steps(values.reshape(len(values), -1), [block]), values

    def fft_once(self, array: Array) -> Array:
        """An unscaled FFT of all axes but the first, of an array that it may spoil."""
        steps, bins = self.column_fft_steps(self.xp.ascontiguousarray(array)[..., None])
        self.record(steps)()
        return bins[..., 0]

    @abstractmethod
    def lines_at_once(self, bins: int) -> int:
        """How many search lines of this size to transform together."""

    @abstractmethod
    def dense_fft_steps(self, shape: tuple[int, ...], dtype: np.dtype[Any], inverse: bool) -> tuple[list[Step], Array]:
        """An unscaled FFT of all axes but the first of a replay's `arrays`, and the new array that it fills.

        Real ones get `rfftn`, whatever `inverse` says. The FFT of one long line may come in an even number of rows,
        with the first half of each if the array is real.
        """

    def frame_fft_steps(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[list[Step], Array]:
        """The same forward FFT, always in the order of `fftn` or `rfftn`."""
        return self.dense_fft_steps(shape, dtype, inverse=False)

    def dense_fft(self, arrays: Array, inverse: bool) -> Array:
        steps, out = self.dense_fft_steps(arrays.shape, arrays.dtype, inverse)
        self.record(steps)(arrays=arrays)
        return out

    def fft_scratch(self, largest_prime: int) -> int:
        """The complex numbers that an FFT may take besides for each element, given its lengths' largest factor."""
        return 1

    @abstractmethod
    def to_device(self, array: Any) -> Array: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    @abstractmethod
    def memory_bytes(self) -> int:
        """All that the process could have of the current device's."""

    def room_for(self, needed: float) -> int:
        """The free bytes, once what is kept has given way to this need."""
        if (free := self.free_bytes()) < needed <= self.memory_bytes():
            clear_cache()
            return self.free_bytes()
        return free

    def release(self, context: Hashable) -> None:  # noqa: B027
        """Before buffers that were kept for a context are freed."""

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
