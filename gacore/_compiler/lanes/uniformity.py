"""Finds which values can differ between lanes, and whose memory each pointer leads into."""

from collections.abc import Mapping

from gacore._compiler.lanes.parsing import Block, Instruction, UnsupportedCodeError

OWN = "%own"
"""The argument that points to the world's own memory."""
SHARED = "shared"
"""Stands for all memory that the worlds have in common."""


def pointer_roots(blocks: Mapping[str, Block]) -> dict[str, str]:
    """The start of the memory that each pointer leads into: `OWN`, a stack slot's name, or `SHARED`."""
    pointers = [one for one in _instructions(blocks) if one.type == "ptr" and one.name]
    defined = {pointer.name for pointer in pointers}
    roots = {OWN: OWN}
    known = 0
    while known < len(roots):
        known = len(roots)
        for pointer in pointers:
            found = _roots_of(pointer, roots, defined)
            if len(found) > 1:
                raise UnsupportedCodeError(f"{pointer.name} points into {' or '.join(sorted(found))}")
            if found:
                roots[pointer.name] = found.pop()
    return roots


def _roots_of(pointer: Instruction, roots: dict[str, str], defined: set[str]) -> set[str]:
    if pointer.opcode == "alloca":
        return {pointer.name}
    sources = [
        value for kind, value in pointer.operands if kind == "ptr" and value not in ("poison", "undef")
    ]
    found = {roots.get(source, SHARED) for source in sources if source in roots or source not in defined}
    if pointer.opcode == "load" and found - {SHARED}:
        raise UnsupportedCodeError("a pointer is kept in a world's own memory")
    return found


def varying_values(blocks: Mapping[str, Block], loop_headers: set[str], roots: Mapping[str, str]) -> set[str]:
    """What is read from a world's own memory, what depends on the way that a lane came, and all made of them.

    A loop's own counter is not among them: the lanes that are still in a loop have gone round equally often.
    """
    varying = {phi.name for name, block in blocks.items() if name not in loop_headers for phi in block.phis}
    instructions = [one for one in _instructions(blocks) if one.name]
    for one in instructions:
        if one.opcode == "load" and roots.get(one.operands[0].value, SHARED) != SHARED:
            varying.add(one.name)
    known = -1
    while known < len(varying):
        known = len(varying)
        for one in instructions:
            if any(value in varying for _, value in one.operands):
                varying.add(one.name)
    return varying


def _instructions(blocks: Mapping[str, Block]) -> list[Instruction]:
    return [one for block in blocks.values() for one in (*block.phis, *block.body)]
