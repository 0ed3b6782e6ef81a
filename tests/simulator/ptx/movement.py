"""The instructions that move data, branch, or make threads meet."""

from .syntax import bits, c_type, identifier, items, translates

# Each thread sees every write at once, so no ordering or caching changes anything.
_ORDERS = "volatile weak relaxed acquire release acq_rel sc cta gl gpu sys"
_ACCESS = f"global shared local param const v2 v4 nc ca cg cs lu cv wb wt {_ORDERS}"
_ATOMIC = {
    "add": "old + {0}",
    "min": "old < {0} ? old : {0}",
    "max": "old < {0} ? {0} : old",
    "and": "old & {0}",
    "or": "old | {0}",
    "xor": "old ^ {0}",
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
}
_SHUFFLES = {mode: f"SHUFFLE_{mode}" for mode in ("up", "down", "bfly", "idx")}
_ERROR_CALLS = {"__assertfail": "an assertion failed", "vprintf": "the kernel called printf"}
# A kernel that has none of these needs no fibers.
WAITING_OPCODES = {"bar", "barrier", "shfl", "vote", "nanosleep", "exit"}


def _pointer(op, operand, kind, count=1):
    address = bits(operand.strip("[] "))
    if op.has("shared"):
        address = f"(u64)thread->shared + (u32)({address})"
    return f"({kind}*)" + (f"({address})" if op.has("param") else f"aligned({address}, {op.width // 8 * count})")


def _parts(operand):
    return items(operand.strip("{}"))


@translates("ld ldu", _ACCESS)
def _load(op):
    targets, kind = _parts(op.operands[0]), c_type(op.kind.replace("f", "u"))
    pointer = _pointer(op, op.operands[1], kind, len(targets))
    loads = " ".join(op.assign(f"source[{at}]", kind, target) for at, target in enumerate(targets))
    return f"{{ {'volatile ' * op.has('volatile')}{kind}* source = {pointer}; {loads} }}"


@translates("st", _ACCESS)
def _store(op):
    values, kind = _parts(op.operands[1]), f"u{op.width}"
    stores = " ".join(f"target[{at}] = {bits(value)};" for at, value in enumerate(values))
    return f"{{ {kind}* target = {_pointer(op, op.operands[0], kind, len(values))}; {stores} }}"


@translates("atom red", f"global shared {_ORDERS} {' '.join(_ATOMIC)}")
def _atomic(op):
    if op.opcode == "red":
        op.operands.insert(0, "_")
    kind, new = c_type(op.kind), op.choice(_ATOMIC).format(*map(op.value, range(2, len(op.operands))))
    new = f"flushed({new})" if op.kind == "f32" else new
    pointer = _pointer(op, op.operands[1], kind)
    return f"{{ {kind}* target = {pointer}, old = *target; *target = {new}; {op.assign('old')} }}"


@translates("mov")
def _move(op):
    """It also packs the parts of a register, and unpacks them."""
    targets, sources = map(_parts, op.operands)
    if op.kind == "pred":
        return op.assign(f"!!({bits(sources[0])})")
    each, of_target = op.width // len(sources), op.width // len(targets)
    packed = " | ".join(f"(u64)(u{each})({bits(source)}) << {at * each}" for at, source in enumerate(sources))
    unpacked = (op.assign(f"packed >> {at * of_target}", f"u{of_target}", target) for at, target in enumerate(targets))
    return f"{{ u64 packed = {packed}; {' '.join(unpacked)} }}"


@translates("cvta", "to global shared local const param")
def _convert_address(op):
    """All but those in shared memory are the host's own addresses."""
    base = f" {'-' if op.has('to') else '+'} (u64)thread->shared" if op.has("shared") else ""
    return op.assign(bits(op.operands[1]) + base)


@translates("bra", "uni")
def _branch(op):
    return f"goto {identifier(op.operands[0])};"


@translates("brx", "idx uni")
def _branch_by_table(op):
    return f"goto *{identifier(op.operands[1])}[(u32){bits(op.operands[0])}];"


@translates("call", "uni")
def _call(op):
    """Results and arguments alike are buffers."""
    (name,) = (operand for operand in op.operands if not operand.startswith("("))
    if name in _ERROR_CALLS:
        return f'fail_grid("{_ERROR_CALLS[name]}");'
    buffers = [each for operand in op.operands if operand != name for each in items(operand[1:-1])]
    return f"{identifier(name)}({', '.join(map(identifier, buffers))});"


@translates("ret exit trap nanosleep", "uni")
def _leave(op):
    return {"ret": "return;", "exit": "end_thread();", "trap": 'fail_grid("trap");', "nanosleep": "pause_thread();"}[
        op.opcode
    ]


@translates("membar fence", _ORDERS)
def _fence(op):
    return '__asm__ volatile("" ::: "memory");'


@translates("bar barrier", "sync warp aligned cta")
def _barrier(op):
    if op.has("warp"):
        return f"vote_in_warp({bits(op.operands[0])}, 0);"
    if op.operands != ["0"]:
        raise NotImplementedError("the simulated device has only barrier 0, for a whole block")
    return "meet_block();"


@translates("shfl", "sync " + " ".join(_SHUFFLES))
def _shuffle(op):
    target, _, in_range = op.operands[0].partition("|")
    call = f"shuffle_in_warp({op.choice(_SHUFFLES)}, {', '.join(map(bits, op.operands[1:]))})"
    assigned = op.assign("got", "u32", target.strip()) + op.assign("got >> 32", "pred", in_range.strip() or "_")
    return f"{{ u64 got = {call}; {assigned} }}"


@translates("vote", "sync ballot any all")
def _vote(op):
    flag, lanes = map(bits, op.operands[1:])
    votes = f"vote_in_warp({lanes}, {'!' * op.has('all')}{flag})"
    return op.assign(op.choice({"ballot": votes, "any": f"{votes} != 0", "all": f"{votes} == 0"}))
