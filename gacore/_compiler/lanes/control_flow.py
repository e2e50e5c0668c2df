"""Nests a function's blocks so that lanes which part at a branch meet again as soon as they can.

Every block comes after all that can lead to it, so by its turn it is known which lanes have come. Inside it
stand the blocks that it dominates: if no lane has come, those are skipped with it. A loop's header holds
just the blocks of its loop, and is repeated until no lane comes back to it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gacore._compiler.lanes.parsing import UnsupportedCodeError

Graph = Mapping[str, Sequence[str]]
"""Each block's successors. The entry comes first."""


class Nesting(NamedTuple):
    """The tree of blocks."""

    inside: dict[str, list[str]]
    """Each block's children, in the order in which they run."""
    loop_headers: set[str]
    same_lanes_as: dict[str, str]
    """For a block that every lane of its parent comes to, that parent."""
    exits: dict[str, list[str]]
    """For each loop's header, the blocks outside to which the loop leads."""


def nest(graph: Graph) -> Nesting:
    order = _reverse_postorder(graph)
    rank = {block: place for place, block in enumerate(order)}
    predecessors: dict[str, list[str]] = {block: [] for block in order}
    for block in order:
        for successor in graph[block]:
            predecessors[successor].append(block)

    dominator = _immediate_dominators(order, rank, predecessors)
    loops = {
        header: _natural_loop(header, latches, predecessors)
        for header in order
        if (latches := [block for block in predecessors[header] if rank[block] >= rank[header]])
    }
    if any(order[0] in loop for loop in loops.values()):
        raise UnsupportedCodeError("a loop with a second entrance")

    inside: dict[str, list[str]] = {block: [] for block in order}
    for block in order[1:]:
        parent = dominator[block]
        while left := [header for header, loop in loops.items() if parent in loop and block not in loop]:
            parent = dominator[left[0]]
        inside[parent].append(block)
    exits = {
        header: sorted({successor for block in loop for successor in graph[block]} - loop)
        for header, loop in loops.items()
    }
    return Nesting(inside, set(loops), _certain_blocks(graph, order, inside, set(loops)), exits)


def _certain_blocks(graph: Graph, order: list[str], inside: Graph, loop_headers: set[str]) -> dict[str, str]:
    certain = {}
    ways_out: dict[str, set[str]] = {}
    for block in reversed(order):
        waiting_at = set(graph[block]) or {"the end"}
        for child in inside[block]:
            if waiting_at == {child} and child not in loop_headers:
                certain[child] = block
            waiting_at = waiting_at - {child} | ways_out[child]
        ways_out[block] = waiting_at - {block}
    return certain


def _reverse_postorder(graph: Graph) -> list[str]:
    entry = next(iter(graph))
    seen = {entry}
    path = [(entry, iter(graph[entry]))]
    finished: list[str] = []
    while path:
        block, successors = path[-1]
        unseen = next((successor for successor in successors if successor not in seen), None)
        if unseen is None:
            finished.append(block)
            path.pop()
        else:
            seen.add(unseen)
            path.append((unseen, iter(graph[unseen])))
    return finished[::-1]


def _immediate_dominators(order: list[str], rank: dict[str, int], predecessors: Graph) -> dict[str, str]:
    """Cooper, Harvey and Kennedy's method. Where each loop has one entrance, one pass is enough."""
    dominator: dict[str, str] = {}
    for block in order[1:]:
        candidates = {earlier for earlier in predecessors[block] if rank[earlier] < rank[block]}
        while len(candidates) > 1:
            latest = max(candidates, key=rank.__getitem__)
            candidates = candidates - {latest} | {dominator[latest]}
        dominator[block] = candidates.pop()
    return dominator


def _natural_loop(header: str, latches: list[str], predecessors: Graph) -> set[str]:
    """The header, and all blocks that reach a latch without passing it."""
    loop = {header}
    pending = list(latches)
    while pending:
        if (block := pending.pop()) not in loop:
            loop.add(block)
            pending += predecessors[block]
    return loop
