"""The public door to numba: one copy of the mathematics that runs as plain Python and compiled.

Mark functions `jitable`, and call the outermost through a `Kernel`. Hand a kernel its constants `packed`,
and make what users give `conform` to the shapes that it was compiled for. A `Batch` steps many worlds
in one call of a `BatchKernel`.
"""

from gacore._batch import Batch, BatchKernel, World, shape_of_world, usable_cores
from gacore._cache import cache_folder
from gacore._compiled import (
    Kernel,
    is_none,
    jitable,
    no_collection,
    outlined,
    specialised,
    when_compiling,
)
from gacore._packing import packed
from gacore._rows import from_row, read_row, replaced, ring_length, ring_place, row_of, write_row
from gacore._shapes import conform

__all__ = [
    "Batch",
    "BatchKernel",
    "Kernel",
    "World",
    "cache_folder",
    "conform",
    "from_row",
    "is_none",
    "jitable",
    "no_collection",
    "outlined",
    "packed",
    "read_row",
    "replaced",
    "ring_length",
    "ring_place",
    "row_of",
    "shape_of_world",
    "specialised",
    "usable_cores",
    "when_compiling",
    "write_row",
]
