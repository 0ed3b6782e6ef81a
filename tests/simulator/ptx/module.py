"""A module's functions and variables, and the C for one of its kernels."""

import re
from typing import NamedTuple

from . import arithmetic, movement  # noqa: F401  (they register the instructions)
from .syntax import Variable, bits, identifier, items, translate

# Dynamic shared memory starts after the most static memory that a kernel may have.
_DYNAMIC_SHARED = 49152
_VARIABLE = re.compile(r"^(?:\.\w+\s+)?\.(?:global|const|shared)\s[^;]*;", re.M)
_FUNCTION = re.compile(
    r"\.(?:entry|func)\s+(?:\((?P<results>[^)]*)\)\s*)?(?P<name>[\w$]+)\s*(?:\((?P<parameters>[^)]*)\))?[^;{]*(?P<end>[;{])"
)
_STATEMENT = re.compile(
    r"\s*(?:(?P<brace>[{}])|(?P<table>[\w$]+):\s*\.branchtargets(?P<targets>[^;]*);|(?P<label>[\w$]+):(?!:)"
    r"|(?:@(?P<guard>\S+)\s+)?(?P<text>[^;]+);)"
)
_BRACE = re.compile(r"[{}]")


class Function(NamedTuple):
    """Its results come first among its parameters."""

    parameters: list[Variable]
    body: str


class Kernel(NamedTuple):
    """Its source defines `void run_thread(char** parameters)`."""

    source: str
    has_meetings: bool


def _body_from(text, start):
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return text[start : brace.start()]
    raise ValueError("a function of this PTX never ends")


def _words(text):
    return set(re.findall(r"[\w%$]+", text))


def _registers(declaration, used):
    """`%r<9>` stands for nine of them."""
    names = []
    for item in items(re.sub(r"\.reg\s*\.\w+", "", declaration)):
        stem, _, count = item.removesuffix(">").partition("<")
        names += [f"{stem}{number}" for number in range(int(count))] if count else [stem]
    return " ".join(f"u64 {identifier(name)};" for name in names if name in used)


class _Translation:
    def __init__(self):
        self.shared_bytes, self.opcodes = 0, set()

    def declare(self, variable):
        name, alignment = identifier(variable.name), f"__attribute__((aligned({variable.alignment})))"
        if variable.space == "shared":
            offset = -(-self.shared_bytes // variable.alignment) * variable.alignment
            self.shared_bytes = offset + variable.size
            return f"enum {{ {name} = {offset if variable.size else _DYNAMIC_SHARED} }};"
        if variable.space in ("local", "param"):
            return f"char {name}[{variable.size}] {alignment};"
        count, initial = variable.size * 8 // variable.width, ", ".join(map(bits, variable.initial))
        return f"static u{variable.width} {name}[{count}] {alignment} = {{{initial}}};"

    def _statement(self, found, used):
        if found["brace"]:
            return found["brace"]
        if found["table"]:
            labels = ", ".join(f"&&{identifier(label)}" for label in items(found["targets"]))
            return f"static void* {identifier(found['table'])}[] = {{{labels}}};"
        if found["label"]:
            return f"{identifier(found['label'])}:;"
        text = found["text"].strip()
        if text.startswith(".reg"):
            return _registers(text, used)
        if text.startswith((".local", ".param", ".shared")):
            return self.declare(Variable.parse(text))
        if text.startswith(".pragma"):
            return ""
        self.opcodes.add(re.match(r"\.?\w+", text)[0])
        return f"if ({bits(found['guard'])}) {{ {translate(text)} }}" if found["guard"] else translate(text)

    def body(self, text):
        used = _words(text)
        statements = (self._statement(found, used) for found in _STATEMENT.finditer(text))
        return "\n".join(["{ Thread* thread = running_thread; u64 carry = 0, unused;", *statements, "}"])


class Module:
    def __init__(self, ptx):
        ptx = re.sub(r"//.*", "", ptx)
        self._variables = list(map(Variable.parse, _VARIABLE.findall(ptx)))
        self.functions = {}
        for found in _FUNCTION.finditer(ptx):
            if found["end"] == "{":
                declared = items(found["results"] or "") + items(found["parameters"] or "")
                self.functions[found["name"]] = Function(
                    list(map(Variable.parse, declared)), _body_from(ptx, found.end())
                )

    def _header(self, name):
        buffers = ", ".join(f"char* {identifier(each.name)}" for each in self.functions[name].parameters)
        return f"static void {identifier(name)}({buffers})"

    def translate(self, entry):
        """With only the functions and variables that it reaches."""
        reached, used = [entry], set()
        for name in reached:
            used |= _words(self.functions[name].body)
            reached += sorted((used & self.functions.keys()) - set(reached))
        translation = _Translation()
        arguments = ", ".join(f"parameters[{at}]" for at in range(len(self.functions[entry].parameters)))
        lines = [
            '#include "thread.h"',
            *(translation.declare(variable) for variable in self._variables if variable.name in used),
            *(f"{self._header(name)};" for name in reached),
            *(self._header(name) + translation.body(self.functions[name].body) for name in reached),
            f"void run_thread(char** parameters) {{ {identifier(entry)}({arguments}); }}",
        ]
        return Kernel("\n".join(lines), bool(translation.opcodes & movement.WAITING_OPCODES))
