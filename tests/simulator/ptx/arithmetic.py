"""The instructions that compute. The approximate ones are exact here, which their specification allows."""

from .syntax import bits, translates, width_of

_REAL_MODIFIERS = "rn rz rm rp ftz sat approx full"
# {f} is the suffix of C's functions for float.
_REAL = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "fma{f}({0}, {1}, {2})",
    "mad": "fma{f}({0}, {1}, {2})",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "min": "fmin{f}({0}, {1})",
    "max": "fmax{f}({0}, {1})",
    "copysign": "copysign{f}({1}, {0})",
    "sqrt": "sqrt{f}({0})",
    "rcp": "1 / {0}",
    "rsqrt": "1 / sqrt({0})",
    "ex2": "exp2({0})",
    "lg2": "log2({0})",
    "sin": "sin({0})",
    "cos": "cos({0})",
    "tanh": "tanh({0})",
}
_INTEGER = {
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "neg": "-(u64){0}",
    "abs": "{0} < 0 ? -(u64){0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} < {1} ? {1} : {0}",
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : -1",
    "brev": "reverse_bits({0}, {width})",
    "bfe": "extract_field({0}, {1}, {2}, {is_signed:d})",
    "bfi": "insert_field({0}, {1}, {2}, {3})",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "lop3": "truth_table({0}, {1}, {2}, {3})",
}
_ORDERED = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UNSIGNED = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_UNORDERED = {f"{name}u": sign for name, sign in _ORDERED.items()}
_JOINS = {"and": "&", "or": "|", "xor": "^"}
_COMPARISONS = " ".join([*_ORDERED, *_UNSIGNED, *_UNORDERED, *_JOINS, "num nan ftz"])
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_TESTS = {"finite": "isfinite", "infinite": "isinf", "number": "!isnan", "notanumber": "isnan"}


@translates(" ".join(_REAL), _REAL_MODIFIERS, real=True)
def _real(op):
    template = _REAL[op.opcode].replace("{f}", "f" * (op.kind == "f32"))
    if op.kind == "f64" and op.has("approx") and op.has("ftz"):  # these read and write only the high word
        rough = template.format(f"as_f64({bits(op.operands[1])} & ~low_bits(32))")
        return op.assign(f"bits_of_f64({rough}) & ~low_bits(32)", "u64")
    return op.assign_rounded(template, op.inputs)


@translates(" ".join(_INTEGER), real=False)
def _integer(op):
    return op.assign(_INTEGER[op.opcode].format(*op.inputs, width=op.width, is_signed=op.is_signed))


@translates("not")
def _not(op):
    return op.assign(("!" if op.kind == "pred" else "~") + op.value(1))


def _sum(op, terms, sign="+"):
    """An opcode that ends in c takes the carry in, and .cc gives it out."""
    own = [f"(u{op.width}){term}" for term in terms] + ["carry"] * op.opcode.endswith("c")
    if not op.has("cc"):
        return op.assign("(u64)" + f" {sign} ".join(own))
    return f"{{ u128 total = (u128){f' {sign} '.join(own)}; carry = total >> {op.width} & 1; {op.assign('total')} }}"


@translates("add addc sub subc", "cc", real=False)
def _add(op):
    return _sum(op, op.inputs, "-" if op.opcode.startswith("sub") else "+")


@translates("mul mad madc", "lo hi wide cc", real=False)
def _multiply(op):
    first, second, *addend = op.inputs
    wide = f"{op.kind[0]}{2 * op.width}"
    if op.has("wide"):
        return op.assign(" + ".join([f"({wide}){first} * {second}", *map(bits, op.operands[3:])]), wide)
    product = f"(({wide}){first} * {second} >> {op.width})" if op.has("hi") else f"((u64){first} * {second})"
    return _sum(op, [product, *addend])


@translates("shl shr")
def _shift(op):
    value, count = op.value(1), op.value(2, "u32")
    if op.opcode == "shr" and op.is_signed:
        return op.assign(f"{value} >> ({count} < {op.width} ? {count} : {op.width - 1})")
    return op.assign(f"{count} < {op.width} ? (u64){value} {'<<' if op.opcode == 'shl' else '>>'} {count} : 0")


@translates("shf", "l r wrap clamp")
def _funnel_shift(op):
    low, high, count = op.inputs
    both, count = (
        f"((u64){high} << 32 | {low})",
        f"({count} % 32)" if op.has("wrap") else f"({count} < 32 ? {count} : 32)",
    )
    return op.assign(f"{both} << {count} >> 32" if op.has("l") else f"{both} >> {count}")


@translates("popc")
def _count_ones(op):
    return op.assign(f"__builtin_popcountll({op.value(1)})", "u32")


@translates("clz")
def _count_zeros(op):
    return op.assign(f"leading_zeros({op.value(1)}, {op.width})", "u32")


@translates("bfind", "shiftamt")
def _find_bit(op):
    value = op.value(1)
    value = f"(u{op.width})({value} < 0 ? ~{value} : {value})"
    zeros = f"leading_zeros({value}, {op.width})"
    return op.assign(f"{value} ? {zeros if op.has('shiftamt') else f'{op.width - 1} - {zeros}'} : -1", "u32")


def _comparison(op):
    first, second = op.value(1), op.value(2)
    has_nan = f"isunordered({first}, {second})" if op.is_real else "0"
    if op.has("num", "nan"):
        return "!" * op.has("num") + has_nan
    if sign := op.choice(_UNORDERED):
        return f"({has_nan} || {first} {sign} {second})"
    sign = op.choice(_ORDERED | _UNSIGNED)
    return f"(!{has_nan} && {first} != {second})" if sign == "!=" else f"({first} {sign} {second})"


@translates("setp set", _COMPARISONS)
def _compare(op):
    holds, joined = _comparison(op), f" {op.choice(_JOINS)} {bits(op.operands[3])}" if op.choice(_JOINS) else ""
    if op.opcode == "set":
        return op.assign(f"({holds}{joined}) ? {1 if op.kinds[0][0] == 'f' else -1} : 0", op.kinds[0])
    target, _, opposite = op.operands[0].partition("|")
    assigned = op.assign("holds", "pred", target) + op.assign("fails", "pred", opposite or "_")
    return f"{{ u8 holds = {holds}{joined}, fails = !{holds}{joined}; {assigned} }}"


@translates("selp")
def _select(op):
    first, second, condition = map(bits, op.operands[1:])
    return op.assign(f"{condition} ? {first} : {second}", f"u{op.width}")


@translates("testp", " ".join(_TESTS), real=True)
def _test(op):
    return op.assign(f"!!{op.choice(_TESTS)}({op.value(1)})", "pred")


@translates("cvt", "rn rz rm rp ftz sat " + " ".join(_TO_WHOLE))
def _convert(op):
    target, value = op.kinds[0], f"{op.choice(_TO_WHOLE, '')}({op.value(1)})"
    if target[0] == "f":
        return op.assign_rounded(f"({target}){{}}", [value], target)
    if not (op.is_real or op.has("sat")):
        return op.assign(value, target)
    half = 2 ** (width_of(target) - 1)
    lowest, highest = (-half, half - 1) if target[0] == "s" else (0, 2 * half - 1)
    of_nan = half if op.kind == "f64" or width_of(target) == 64 else 0
    ends = f"value <= {lowest}.0 ? {lowest % 2**64}ull : value >= {highest}.0 ? {highest}ull"
    clamped = f"isnan(value) ? {of_nan}ull : {ends} : (u64)({target})value"
    return f"{{ double value = {value}; {op.assign(clamped, target)} }}"
