"""PTX's variables and instructions, and their operands as C expressions."""

import re
from typing import NamedTuple

_TYPE = re.compile(r"[usbf]\d+|pred")
_SPECIAL = {
    f"%{name}.{axis}": f"thread->{name}[{number}]"
    for name in ("tid", "ntid", "ctaid", "nctaid")
    for number, axis in enumerate("xyz")
} | {"%laneid": "thread->laneid", "WARP_SZ": "32"}
_ROUNDINGS = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
_ONLY_MOVING = "ld", "ldu", "st", "mov", "selp"
# A GPU has no such float64 instructions: it takes about this many for Newton's method.
_ITERATED, _ITERATED_WORK = ("div", "rcp", "sqrt"), 8


def items(text):
    """Those of a list with commas, where brackets keep theirs."""
    return [item.strip() for item in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text) if item.strip()]


def identifier(name):
    return "unused" if name == "_" else "ptx_" + name.replace("%", "r_").replace("$", "_s_")


def width_of(kind):
    return 8 if kind == "pred" else int(kind[1:])


def c_type(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


def bits(operand):
    """A register, a literal or an address, as an unsigned C expression."""
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if operand.startswith("!"):
        return "!" + bits(operand[1:])
    if operand[:2].lower() in ("0f", "0d"):
        return f"0x{operand[2:]}ull"
    if re.match(r"-?\d", operand):
        return f"{int(operand.removesuffix('U'), 0) % 2**64}ull"
    if "+" in operand:
        return f"({' + '.join(bits(part.strip()) for part in operand.split('+'))})"
    return f"(u64){identifier(operand)}"


class Variable(NamedTuple):
    space: str
    name: str
    width: int
    size: int
    alignment: int
    initial: list[str]

    @classmethod
    def parse(cls, text):
        """An array without a length, as dynamic shared memory is, has the size 0."""
        declaration, _, initial = text.partition("=")
        width = int(re.search(r"\.[usbf](\d+)", declaration)[1])
        name, length = re.search(r"([\w$%]+)\s*(?:\[(\d*)\])?[\s;]*$", declaration).groups()
        alignment = re.match(r"(?:(?!\.ptr).)*?\.align (\d+)", declaration.strip())
        space = re.search(r"\.(global|const|shared|local|param)\b", declaration)[1]
        size = width // 8 * (1 if length is None else int(length or 0))
        return cls(
            space, name, width, size, int(alignment[1]) if alignment else width // 8, items(initial.strip(" ;{}\n"))
        )


class Instruction:
    """`kind` is its last type, which is that of its inputs."""

    def __init__(self, text):
        head, _, operands = " ".join(text.split()).partition(" ")
        self.opcode, *suffixes = head.split(".")
        self.kinds = [each for each in suffixes if _TYPE.fullmatch(each)]
        self.modifiers = [each for each in suffixes if not _TYPE.fullmatch(each)]
        self.operands, self.kind = items(operands), self.kinds[-1] if self.kinds else ""

    @property
    def width(self):
        return width_of(self.kind)

    @property
    def is_real(self):
        return self.kind.startswith("f")

    @property
    def is_signed(self):
        return self.kind.startswith("s")

    @property
    def double_work(self):
        """How many instructions it gives a GPU's float64 unit."""
        if "f64" not in self.kinds or self.opcode in _ONLY_MOVING:
            return 0
        return _ITERATED_WORK if self.opcode in _ITERATED and not self.has("approx") else 1

    def has(self, *modifiers):
        return any(each in self.modifiers for each in modifiers)

    def choice(self, options, default=None):
        """The entry for whichever of these modifiers it has."""
        return next((options[each] for each in self.modifiers if each in options), default)

    def _flushed(self, value, kind):
        return f"flushed({value})" if kind == "f32" and self.has("ftz") else value

    def value(self, position, kind=None):
        kind, own = kind or self.kind, bits(self.operands[position])
        return self._flushed(f"as_{kind}({own})", kind) if kind[0] == "f" else f"({c_type(kind)})({own})"

    @property
    def inputs(self):
        return [self.value(position) for position in range(1, len(self.operands))]

    def assign(self, value, kind=None, target=None):
        """To its first operand, unless there is another `target`."""
        kind, target = kind or self.kind, identifier(target or self.operands[0])
        if kind[0] != "f":
            return f"{target} = ({c_type(kind)})({value});"
        value = f"fmin(fmax({value}, 0), 1)" if self.has("sat") else value
        return f"{target} = bits_of_{kind}({self._flushed(value, kind)});"

    def assign_rounded(self, template, inputs, kind=None):
        """The variables are volatile, or the compiler would move the work past the change of the mode."""
        kind, mode = kind or self.kind, self.choice(_ROUNDINGS)
        if mode is None:
            return self.assign(template.format(*inputs), kind)
        names = [f"input{number}" for number in range(len(inputs))]
        declared = " ".join(f"volatile __auto_type {name} = {each};" for name, each in zip(names, inputs, strict=True))
        work = f"fesetround({mode}); volatile {kind} result = {template.format(*names)}; fesetround(FE_TONEAREST);"
        return f"{{ {declared} {work} {self.assign('result', kind)} }}"


_TRANSLATIONS = {}


def translates(opcodes, modifiers="", real=None):
    """Registers a function from an instruction to C, for real or integer inputs or for both."""

    def register(function):
        for opcode in opcodes.split():
            for is_real in (False, True) if real is None else (real,):
                _TRANSLATIONS[opcode, is_real] = function, set(modifiers.split())
        return function

    return register


def translate(text):
    instruction = Instruction(text)
    function, known = _TRANSLATIONS.get((instruction.opcode, instruction.is_real), (None, set()))
    if function is None or not known.issuperset(instruction.modifiers):
        raise NotImplementedError(f"the simulated device does not know this PTX instruction: {text}")
    work = instruction.double_work
    return f"double_work += {work} * !thread->laneid; " * bool(work) + function(instruction)
