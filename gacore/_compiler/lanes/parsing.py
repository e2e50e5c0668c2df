"""Reads one function of LLVM's textual form into blocks and instructions."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

_FLAGS = re.compile(r"\b(?:nsw|nuw|nusw|exact|disjoint|nneg|samesign|inbounds|noundef|nonnull|tail) ")
"""Promises to the optimiser. A lane that is masked off does not keep them."""
_RANGE = re.compile(r"\brange\(.*?\) ")
"""One more such promise, of a call's result or argument."""
_TRAILER = re.compile(r"(?:, align \d+|, !.*| #\d+)+$")
_LOCAL_NAME = re.compile(r'%("[^"]*"|[\w.$-]+)')
_NUMBER_TYPE = re.compile(r"double|float|ptr|i\d+")
_BINARY = {
    "fadd",
    "fsub",
    "fmul",
    "fdiv",
    "frem",
    "add",
    "sub",
    "mul",
    "and",
    "or",
    "xor",
    "shl",
    "lshr",
    "ashr",
}
DIVISIONS = {"sdiv", "srem", "udiv", "urem"}
CASTS = {"sitofp", "uitofp", "fptosi", "fpext", "fptrunc", "zext", "sext", "trunc", "bitcast"}
_HINTS = ("@llvm.assume", "@llvm.lifetime", "@llvm.trap", "@llvm.experimental.noalias")


class UnsupportedCodeError(Exception):
    """The function has something that cannot be widened."""


class Operand(NamedTuple):
    """A constant or a named value, with its type."""

    type: str
    value: str


class Instruction(NamedTuple):
    """`name = opcode detail operands`, which gives a value of `type`."""

    name: str
    opcode: str
    type: str
    operands: tuple[Operand, ...]
    detail: str = ""
    """A comparison's predicate, the function called, or the type that is indexed or allocated."""
    blocks: tuple[str, ...] = ()
    """Where a branch leads, or where each operand of a phi comes from."""


@dataclass
class Block:
    """A basic block."""

    phis: list[Instruction] = field(default_factory=list)
    body: list[Instruction] = field(default_factory=list)
    """The last is its terminator."""

    @property
    def successors(self) -> tuple[str, ...]:
        return self.body[-1].blocks

    @property
    def raises(self) -> bool:
        return self.body[-1].opcode == "unreachable"


def parse_blocks(function: str) -> dict[str, Block]:
    """The blocks by name, the entry first. Each block and value must have a name, not a number."""
    blocks: dict[str, Block] = {}
    block = Block()
    names = {"own": "%own", "directory": "%directory"}

    def short_name(match: re.Match[str]) -> str:
        """numba's spell out whole types, and LLVM would cut them off."""
        return names.setdefault(match[1], f"%v{len(names)}")

    for line in function[function.index("{\n") + 2 : function.rindex("}")].splitlines():
        if label := re.match(r'("[^"]*"|[\w.$-]+):', line):
            block = blocks[short_name(label)] = Block()
        elif line and not any(hint in line for hint in _HINTS):
            bare = _RANGE.sub("", _FLAGS.sub("", _TRAILER.sub("", line.strip())))
            instruction = _instruction(_LOCAL_NAME.sub(short_name, bare))
            (block.phis if instruction.opcode == "phi" else block.body).append(instruction)
    return blocks


def _instruction(text: str) -> Instruction:
    name, _, action = text.rpartition(" = ")
    opcode, _, rest = action.partition(" ")
    parts = rest.split(", ")
    if opcode in _BINARY or opcode in DIVISIONS:
        first = _operand(parts[0])
        return Instruction(name, opcode, first.type, (first, Operand(first.type, parts[1])))
    if opcode in CASTS:
        source, _, target = rest.partition(" to ")
        return Instruction(name, opcode, _number_type(target), (_operand(source),))
    match opcode:
        case "fneg" | "freeze" | "select" | "store":
            operands = tuple(map(_operand, parts))
            return Instruction(name, opcode, operands[-1].type, operands)
        case "icmp" | "fcmp":
            predicate, _, left = parts[0].partition(" ")
            first = _operand(left)
            return Instruction(name, opcode, "i1", (first, Operand(first.type, parts[1])), predicate)
        case "load":
            return Instruction(name, opcode, _number_type(parts[0]), (_operand(parts[1]),))
        case "alloca" if not re.search(r", i\d+ \S+$", rest):
            return Instruction(name, opcode, "ptr", (), rest)
        case "getelementptr":
            indexed, _, address = rest.rpartition(", ptr ")
            return Instruction(
                name, opcode, "ptr", tuple(map(_operand, f"ptr {address}".split(", "))), indexed
            )
        case "call" if call := re.fullmatch(r"(\w+) (@[\w.]+)\((.*)\)", rest):
            return Instruction(
                name, opcode, _number_type(call[1]), tuple(map(_operand, call[3].split(", "))), call[2]
            )
        case "phi":
            kind = _number_type(rest.partition(" [")[0])
            values, sources = zip(*re.findall(r"\[ (.+?), (%\S+) \]", rest), strict=True)
            return Instruction(
                name, opcode, kind, tuple(Operand(kind, value) for value in values), "", sources
            )
        case "br" | "ret":
            condition = (_operand(parts[0]),) if len(parts) > 1 else ()
            return Instruction(
                name, "br", "void", condition, "", tuple(re.findall(r"label (%[^\s,]+)", rest))
            )
        case "unreachable":
            return Instruction(name, opcode, "void", ())
    raise UnsupportedCodeError(text)


def _operand(text: str) -> Operand:
    kind, *_, value = text.split(" ")
    if not re.fullmatch(r"[%@]?[\w.$+-]+", value):
        raise UnsupportedCodeError(text)
    return Operand(_number_type(kind), value)


def _number_type(text: str) -> str:
    if not _NUMBER_TYPE.fullmatch(text):
        raise UnsupportedCodeError(f"the type {text}")
    return text
