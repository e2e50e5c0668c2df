"""Writes a function of one world again for `LANES` of them.

A value that can differ between the worlds becomes a vector. Each block gets a mask of the lanes that have
reached it. A branch adds lanes to its successors' masks, and leaves the values for their phis `waiting`.

The worlds' own memory is interleaved: what one world would have at the offset n, lane k has at
n * LANES + k * its size. So lanes that use the same offset read and write one vector.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from numba.core.codegen import get_host_cpu_features

from gacore._compiler.lanes.control_flow import nest
from gacore._compiler.lanes.parsing import CASTS, DIVISIONS, Block, Instruction, Operand, UnsupportedCodeError
from gacore._compiler.lanes.uniformity import SHARED, pointer_roots, varying_values
from gacore._compiler.lanes.waiting import Place, Slot, Waiting, phi

LANES = 8 if "+avx512f" in get_host_cpu_features().split(",") else 4
"""Doubles in a register of AVX-512, or of AVX2. LLVM splits the vectors for narrower ones."""

_START = "%lanes.start"
_MASK = f"<{LANES} x i1>"
_VECTOR_INTRINSICS = {
    "abs", "ceil", "copysign", "fabs", "floor", "fshl", "maxnum", "minnum", "rint", "smax", "smin", "sqrt",
    "umax", "umin",
}  # fmt: skip
_SUFFIXES = {"double": "f64", "float": "f32", "i64": "i64"}
"""The types that memory may hold, as intrinsics name them. In a world's own, each number has eight bytes."""

_MOST_IDLE_BLENDS = 3
"""More phis than this are worth a test of whether any lane takes the edge to them."""


class _Agreement(NamedTuple):
    """Whether all active lanes have the same pointer, and which it is if so."""

    holds: str
    pointer: str


def _wide(kind: str) -> str:
    return f"<{LANES} x {kind}>"


def _lanes_slot(block: str) -> Slot:
    return Slot(block, _MASK, "zeroinitializer")


def widened(blocks: Mapping[str, Block], name: str) -> str:
    """The function `i32 name(ptr %own, ptr %directory)`. It returns 1 as soon as a lane raises, or else 0."""
    return _Widener(blocks).function(name)


class _Widener:
    def __init__(self, blocks: Mapping[str, Block]) -> None:
        self._blocks = blocks
        self._nesting = nest(
            {
                name: [one for one in block.successors if not blocks[one].raises]
                for name, block in blocks.items()
            }
        )
        self._roots = pointer_roots(blocks)
        self._varying = varying_values(blocks, self._nesting.loop_headers, self._roots)
        self._pointers = {
            one.name: one for block in blocks.values() for one in block.body if one.type == "ptr"
        }
        self._numbers = itertools.count()
        self._allocas: list[str] = []
        self._waiting = Waiting()
        self._present_label = _START
        self._lines: list[str] = []
        self._declarations: set[str] = set()
        self._masks: dict[str, str] = {}
        self._mask = ""
        self._agreements: dict[str, _Agreement] = {}
        """These two are of the block that is being written."""

    def function(self, name: str) -> str:
        entry = next(iter(self._blocks))
        self._waiting[_lanes_slot(entry)] = "splat (i1 true)"
        pending = [self._write_block(entry)]
        while pending:  # the nesting is deeper than Python's stack
            if child := next(pending[-1], None):
                pending.append(self._write_block(child))
            else:
                pending.pop()
        self._emit("ret i32 0")
        self._label("%raised")
        self._emit("ret i32 1")
        head = f"define i32 @{name}(ptr noalias %own, ptr noalias %directory) {{\n{_START[1:]}:"
        return "\n".join([head, *self._allocas, *self._lines, "}", *sorted(self._declarations)])

    # Control flow.

    def _write_block(self, name: str) -> Iterator[str]:
        """It yields each block inside this one, which the caller then writes."""
        block = self._blocks[name]
        self._agreements = {}
        with self._repeated(name) if name in self._nesting.loop_headers else self._if_reached(name):
            for instruction in block.body[:-1]:
                self._write(instruction)
            self._leave(name, block.body[-1])
            yield from self._nesting.inside[name]

    def _arrive(self, name: str) -> None:
        """Take the mask and the values that wait for a block."""
        lanes = self._waiting.take(_lanes_slot(name))
        parent = self._nesting.same_lanes_as.get(name)
        self._masks[name] = self._mask = self._masks[parent] if parent else lanes
        for one in self._blocks[name].phis:
            self._name(one, self._waiting.take(self._phi_slot(one)))

    def _if_reached(self, name: str) -> AbstractContextManager[None]:
        self._arrive(name)
        return nullcontext() if name in self._nesting.same_lanes_as else self._if_any(self._mask)

    @contextmanager
    def _repeated(self, header: str) -> Iterator[None]:
        """A loop, which goes on until no lane comes back to its header."""
        entrance = self._here()
        self._emit(f"br label {header}")
        self._label(header)
        place_of_phis = len(self._lines)
        self._emit("")
        carried = {
            slot: f"%lanes.{next(self._numbers)}"
            for target in (header, *self._nesting.exits[header])
            for slot in (_lanes_slot(target), *map(self._phi_slot, self._blocks[target].phis))
        }
        self._waiting.update(carried)
        self._arrive(header)
        after_it = Waiting(self._waiting)
        self._emit(f"br i1 {self._any(self._mask)}, label {header}.run, label {header}.end")
        self._label(f"{header}.run")
        yield
        places = entrance, self._here()
        self._lines[place_of_phis] = "\n".join(
            f"{new} = {phi(slot, places)}" for slot, new in carried.items()
        )
        self._emit(f"br label {header}")
        self._label(f"{header}.end")
        self._waiting = after_it

    def _leave(self, name: str, terminator: Instruction) -> None:
        masks = [self._mask]
        if terminator.operands:
            taken = self._value(f"freeze {self._vector(terminator.operands[0])}")
            first = self._value(f"and {_MASK} {self._mask}, {taken}")
            masks = [first, self._value(f"xor {_MASK} {self._mask}, {first}")]
        edges = list(zip(terminator.blocks, masks, strict=False))
        for successor, mask in edges:
            if self._blocks[successor].raises:
                goes_on = f"%sound.{next(self._numbers)}"
                self._emit(f"br i1 {self._any(mask)}, label %raised, label {goes_on}")
                self._label(goes_on)
        edges = [edge for edge in edges if not self._blocks[edge[0]].raises]
        for successor, mask in edges:
            self._follow_edge(name, successor, mask if len(edges) > 1 else self._mask)

    def _follow_edge(self, name: str, successor: str, mask: str) -> None:
        lanes = _lanes_slot(successor)
        self._waiting[lanes] = self._value(f"or {_MASK} {self._waiting[lanes]}, {mask}")
        phis = self._blocks[successor].phis
        is_tested = mask != self._mask and len(phis) > _MOST_IDLE_BLENDS
        with self._if_any(mask) if is_tested else nullcontext():
            for one in phis:
                slot = self._phi_slot(one)
                incoming = one.operands[one.blocks.index(name)]
                if one.name in self._varying:
                    self._waiting[slot] = self._blended(self._waiting[slot], mask, incoming)
                else:
                    self._waiting[slot] = incoming.value

    @contextmanager
    def _if_any(self, mask: str) -> Iterator[None]:
        label = f"%if.{next(self._numbers)}"
        skipping = self._here()
        self._emit(f"br i1 {self._any(mask)}, label {label}, label {label}.end")
        self._label(label)
        yield
        running = self._here()
        self._emit(f"br label {label}.end")
        self._label(f"{label}.end")
        for slot in running.waiting.changed_since(skipping.waiting):
            self._waiting[slot] = self._value(phi(slot, (skipping, running)))

    def _here(self) -> Place:
        return Place(self._present_label, Waiting(self._waiting))

    def _phi_slot(self, one: Instruction) -> Slot:
        return Slot(one.name, self._type_of(one), "poison")

    def _blended(self, old: str, mask: str, new: Operand) -> str:
        """The new value in the lanes of `mask`, and the old one in the others."""
        return self._value(f"select {_MASK} {mask}, {self._vector(new)}, {_wide(new.type)} {old}")

    def _any(self, mask: str) -> str:
        return self._value(f"icmp ne i{LANES} {self._value(f'bitcast {_MASK} {mask} to i{LANES}')}, 0")

    # Instructions.

    def _write(self, one: Instruction) -> None:
        is_varying = one.name in self._varying
        if one.opcode == "alloca":
            self._allocas.append(f"{one.name} = alloca [{LANES} x {one.detail}], align 64")
        elif one.opcode == "store" or (one.opcode == "load" and is_varying):
            self._access(one)
        elif one.opcode == "call":
            result = (
                self._call_in_lanes(one) if is_varying else self._call(one.type, one.detail, *one.operands)
            )
            self._name(one, result)
        elif one.opcode in DIVISIONS and is_varying:
            dividend, divisor = map(self._vector, one.operands)
            ones = f"{_wide(one.type)} splat ({one.type} 1)"
            harmless = self._value(f"select {_MASK} {self._mask}, {divisor}, {ones}")  # x86 traps on a zero
            self._emit(f"{one.name} = {one.opcode} {dividend}, {harmless}")
        else:
            # An address may mix vectors and single numbers.
            is_widened = is_varying and one.opcode != "getelementptr"
            operands = [
                self._vector(operand) if is_widened or operand.value in self._varying else " ".join(operand)
                for operand in one.operands
            ]
            self._emit(f"{one.name} = {_spelt(one, self._type_of(one), operands)}")

    def _call_in_lanes(self, one: Instruction) -> str:
        kind = _wide(one.type)
        family = one.detail.removeprefix("@").removeprefix("llvm.").partition(".")[0]
        if family in _VECTOR_INTRINSICS and one.type in _SUFFIXES:
            arguments = [
                operand if operand.type == "i1" else Operand(_wide(operand.type), self._lanes_of(operand))
                for operand in one.operands
            ]
            return self._call(kind, f"@llvm.{family}.v{LANES}{_SUFFIXES[one.type]}", *arguments)
        if any(operand.type == "ptr" for operand in one.operands):
            raise UnsupportedCodeError(f"a call of {one.detail}")
        result = "poison"
        for lane in range(LANES):
            arguments = [
                Operand(
                    operand.type, self._value(f"freeze {operand.type} {self._lane(operand, f'i32 {lane}')}")
                )
                for operand in one.operands
            ]
            single = self._call(one.type, one.detail, *arguments)
            result = self._value(f"insertelement {kind} {result}, {one.type} {single}, i32 {lane}")
        return result

    # Memory.

    def _access(self, one: Instruction) -> None:
        """A load or a store. Gathering and scattering are slow, so they wait for lanes that disagree."""
        pointer = one.operands[-1].value
        if pointer not in self._varying:
            self._name(one, self._access_together(one, pointer))
            return
        agreement = self._agreement(pointer)
        together, apart, done = (f"%access.{next(self._numbers)}" for _ in range(3))
        self._emit(f"br i1 {agreement.holds}, label {together}, label {apart}")
        results = []
        for label in (together, apart):
            self._label(label)
            result = (
                self._access_apart(one) if label == apart else self._access_together(one, agreement.pointer)
            )
            results.append(f"[{result}, {label}]")
            self._emit(f"br label {done}")
        self._label(done)
        if one.name:
            self._emit(f"{one.name} = phi {_wide(one.type)} {', '.join(results)}")

    def _access_together(self, one: Instruction, pointer: str) -> str:
        root = self._root_of(one)
        if root == SHARED and one.opcode == "load":
            return self._lanes_of(Operand(one.type, self._value(f"load {one.type}, ptr {pointer}")))
        if root == SHARED:
            return self._access_apart(one)
        start, place = (self._value(f"ptrtoint ptr {address} to i64") for address in (root, pointer))
        offset = self._value(f"mul i64 {self._value(f'sub i64 {place}, {start}')}, {LANES}")
        address = self._value(f"getelementptr i8, ptr {root}, i64 {offset}")
        if one.opcode == "load":
            return self._value(f"load {_wide(one.type)}, ptr {address}, align 8")
        # No other thread has this group, and AVX2's masked store is several times slower on AMD's cores.
        kind = _wide(one.operands[0].type)
        old = self._value(f"load {kind}, ptr {address}, align 8")
        self._emit(f"store {kind} {self._blended(old, self._mask, one.operands[0])}, ptr {address}, align 8")
        return ""

    def _access_apart(self, one: Instruction) -> str:
        root = self._root_of(one)
        numbers = _wide("i64")
        addresses = self._lanes_of(one.operands[-1])
        if root != SHARED:
            start = self._lanes_of(Operand("i64", self._value(f"ptrtoint ptr {root} to i64")))
            places = self._value(f"ptrtoint {_wide('ptr')} {addresses} to {numbers}")
            offsets = self._value(f"sub {numbers} {places}, {start}")
            offsets = self._value(f"mul {numbers} {offsets}, splat (i64 {LANES})")
            own_places = ", ".join(f"i64 {8 * lane}" for lane in range(LANES))
            offsets = self._value(f"add {numbers} {offsets}, <{own_places}>")
            addresses = self._value(f"getelementptr i8, ptr {root}, {numbers} {offsets}")
        kind = one.type if one.opcode == "load" else one.operands[0].type
        suffix = f"v{LANES}{_SUFFIXES[kind]}.v{LANES}p0"
        where = Operand(_wide("ptr"), addresses), Operand("i32", "4"), Operand(_MASK, self._mask)
        if one.opcode == "load":
            return self._call(
                _wide(kind), f"@llvm.masked.gather.{suffix}", *where, Operand(_wide(kind), "poison")
            )
        stored = Operand(_wide(kind), self._lanes_of(one.operands[0]))
        return self._call("void", f"@llvm.masked.scatter.{suffix}", stored, *where)

    def _root_of(self, access: Instruction) -> str:
        kind = access.type if access.opcode == "load" else access.operands[0].type
        root = self._roots.get(access.operands[-1].value, SHARED)
        if kind not in _SUFFIXES or (kind == "float" and root != SHARED):
            raise UnsupportedCodeError(f"a {access.opcode} of {kind}")
        return root

    def _agreement(self, pointer: str) -> _Agreement:
        """The numbers of one row of a table share the comparison."""
        if pointer in self._agreements:
            return self._agreements[pointer]
        made = self._pointers.get(pointer)
        if (
            made
            and made.opcode == "getelementptr"
            and self._varying.isdisjoint(v for _, v in made.operands[1:])
        ):
            holds, base = self._agreement(made.operands[0].value)
            indices = [" ".join(index) for index in made.operands[1:]]
            common = self._value(_spelt(made, "ptr", [f"ptr {base}", *indices]))
        else:
            bits = Operand(f"i{LANES}", self._value(f"bitcast {_MASK} {self._mask} to i{LANES}"))
            first = self._call(bits.type, f"@llvm.cttz.{bits.type}", bits, Operand("i1", "true"))
            common = self._lane(Operand("ptr", pointer), f"{bits.type} {first}")
            others = self._value(
                f"icmp ne {_wide('ptr')} {pointer}, {self._lanes_of(Operand('ptr', common))}"
            )
            others = self._value(f"select {_MASK} {self._mask}, {_MASK} {others}, {_MASK} zeroinitializer")
            holds = self._value(f"xor i1 {self._any(others)}, true")
        self._agreements[pointer] = _Agreement(holds, common)
        return self._agreements[pointer]

    # Writing.

    def _type_of(self, one: Instruction) -> str:
        return _wide(one.type) if one.name in self._varying else one.type

    def _vector(self, operand: Operand) -> str:
        """With its type."""
        return f"{_wide(operand.type)} {self._lanes_of(operand)}"

    def _lanes_of(self, operand: Operand) -> str:
        kind, value = operand
        if value in self._varying:
            return value
        if not value.startswith("%"):
            return f"splat ({kind} {value})"
        first = self._value(f"insertelement {_wide(kind)} poison, {kind} {value}, i32 0")
        return self._value(
            f"shufflevector {_wide(kind)} {first}, {_wide(kind)} poison, {_wide('i32')} zeroinitializer"
        )

    def _lane(self, operand: Operand, index: str) -> str:
        return self._value(f"extractelement {self._vector(operand)}, {index}")

    def _call(self, kind: str, function: str, *arguments: Operand) -> str:
        self._declarations.add(
            f"declare {kind} {function}({', '.join(argument.type for argument in arguments)})"
        )
        call = f"call {kind} {function}({', '.join(map(' '.join, arguments))})"
        if kind == "void":
            self._emit(call)
            return ""
        return self._value(call)

    def _name(self, one: Instruction, result: str) -> None:
        """Give a result the name that the instruction's had."""
        if one.name:
            self._emit(f"{one.name} = bitcast {self._type_of(one)} {result} to {self._type_of(one)}")

    def _value(self, expression: str) -> str:
        name = f"%lanes.{next(self._numbers)}"
        self._emit(f"{name} = {expression}")
        return name

    def _label(self, name: str) -> None:
        self._present_label = name
        self._emit(f"{name.removeprefix('%')}:")

    def _emit(self, line: str) -> None:
        self._lines.append(line)


def _spelt(one: Instruction, kind: str, operands: list[str]) -> str:
    """The instruction's text, for a result of this type and these operands with theirs."""
    if one.opcode in CASTS:
        return f"{one.opcode} {operands[0]} to {kind}"
    if one.opcode in ("getelementptr", "load"):
        return f"{one.opcode} {one.detail or kind}, {', '.join(operands)}"
    if one.opcode in ("select", "fneg", "freeze"):
        return f"{one.opcode} {', '.join(operands)}"
    left, right = operands
    untyped = right.split("> ", 1)[1] if right.startswith("<") else right.split(" ", 1)[1]
    return f"{one.opcode} {one.detail} {left}, {untyped}"
