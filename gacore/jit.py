"""The public door to numba: one copy of the mathematics that runs as plain Python and compiled.

Mark functions `jitable`, and call the outermost through a `Kernel`. Hand a kernel its constants `packed`,
and make what users give `conform` to the shapes that it was compiled for. A `Batch` steps many worlds
in one call of a `BatchKernel`.
"""

from gacore._compiler import Items as Items
from gacore._compiler import Slots as Slots
from gacore._compiler import arithmetic as arithmetic
from gacore._compiler import copied as copied
from gacore._compiler import copied_into as copied_into
from gacore._compiler import scratch as scratch
from gacore._compiler.batch import Batch, BatchKernel, World, shape_of_world, usable_cores
from gacore._compiler.cache import cache_folder
from gacore._compiler.cache import damaged_kernels as damaged_kernels
from gacore._compiler.conforming import conform
from gacore._compiler.kernels import (
    Kernel,
    is_none,
    jitable,
    no_collection,
    outlined,
    specialised,
    when_compiling,
)
from gacore._compiler.packing import packed
from gacore._compiler.rows import from_row, read_row, replaced, ring_length, ring_place, row_of, write_row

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
