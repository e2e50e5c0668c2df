"""Turns the machine code for one world into that for several at once, a world in each lane of a vector.

The method is whole-function vectorisation (Karrenberg and Hack, 2011), as in the ISPC compiler. LLVM's own
vectoriser takes only innermost loops, and a step has many loops inside it.

    scalar_code    has numba and LLVM make one flat function of a kernel
    parsing        reads that function's instructions
    control_flow   nests its blocks, so that they can be run one after another under masks
    waiting        carries values from branches to the blocks that they lead to
    widening       writes the function again with vectors
    machine_code   compiles, caches and loads that

Each lane does the same operations of IEEE 754 as the ordinary kernel, so it gives the same bits. No flight
through an autopilot runs any of this.
"""
