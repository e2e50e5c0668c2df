"""The public door to numba: one copy of the mathematics that runs as plain Python and compiled.

Mark functions `jitable`, and call the outermost through a `Kernel`. Hand a kernel its constants `packed`,
and make what users give `conform` to the shapes that it was compiled for.
"""

from gacore._compiled import Kernel, is_none, jitable, specialised
from gacore._crossing import packed
from gacore._rows import read_row, replaced, row_of, write_row
from gacore._shapes import conform

__all__ = [
    "Kernel",
    "conform",
    "is_none",
    "jitable",
    "packed",
    "read_row",
    "replaced",
    "row_of",
    "specialised",
    "write_row",
]
