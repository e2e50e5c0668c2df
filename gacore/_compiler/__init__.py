"""All that makes machine code of the mathematics. `gacore.jit` is its public door.

kernels          marks functions as compilable, and compiles the outermost
counted          arrays whose length is data, so that one kernel serves every vehicle
dispatch         operators on named tuples, for Python and numba alike
tracing          writes plain arithmetic out in its callers
packing, rows    nested tuples as consecutive numbers
crossing         arguments into machine code, and results out of it
conforming       checks what users give against the shapes that were compiled for
cache, digest    keep machine code on disk, under a key of all the code behind it
inlining         halves the time for compiling
batch, lanes     step many worlds in one call
"""

from gacore._compiler.conforming import conform
from gacore._compiler.counted import CAPACITY, Items, Slots
from gacore._compiler.counted_code import copied, copied_into, scratch
from gacore._compiler.dispatch import Linear, case, define_linear_operators, dispatch
from gacore._compiler.kernels import (
    Kernel,
    compiled_as,
    is_a,
    is_none,
    jitable,
    outlined,
    specialised,
)
from gacore._compiler.packing import packed
from gacore._compiler.rows import read_row, repeated, replaced, ring_length, ring_place, row_of, write_row
from gacore._compiler.tracing import arithmetic

__all__ = [
    "CAPACITY", "Items", "Kernel", "Linear", "Slots",
    "arithmetic", "case", "compiled_as", "conform", "copied", "copied_into", "define_linear_operators",
    "dispatch", "is_a", "is_none", "jitable", "outlined", "packed", "read_row", "repeated", "replaced",
    "ring_length", "ring_place", "row_of", "scratch", "specialised", "write_row",
]  # fmt: skip
