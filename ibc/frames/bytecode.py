"""What a function's bytecode says of a call in it: which variables determine all that follows.

Python does not show a frame's stack of operands. So a call qualifies only if that stack follows
from the variables. It may hold the iterators of loops over a `range`, and what the call's own
statement has read and calculated.
"""

import bisect
import dis
import functools
import inspect
from types import CodeType

import attrs

_ENDS = ("RETURN_", "RAISE_VARARGS", "RERAISE", "JUMP_FORWARD", "JUMP_BACKWARD")
_READS = ("LOAD_CONST", "LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL")
_ON_NUMBERS = (*_READS, "PUSH_NULL", "PRECALL", "EXTENDED_ARG", "UNARY_")
_DISPLAYS = ("BUILD_TUPLE", "BUILD_LIST", "LIST_EXTEND")
_WITHOUT_EFFECT = (*_ON_NUMBERS, *_DISPLAYS, "LOAD_", "KW_NAMES", "BINARY_SUBSCR", "COMPARE_OP")
_SHARED = ("LOAD_DEREF", "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD")
_BY_NAME = (*_READS, *_SHARED, "PUSH_NULL", "EXTENDED_ARG")
_SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


@attrs.frozen
class Site:
    """A call. `live` has the variables that may be read before they are next assigned.

    The limits of the loops around it were made of the variables `limits`. The stack also rests on
    the names `shared`, and so is known only if no code assigns those.
    """

    offset: int
    live: frozenset[str]
    limits: frozenset[str]
    shared: frozenset[str]


@functools.lru_cache(1024)
def has_while_loop(code: CodeType) -> bool:
    """Say whether the code jumps back to anything but the head of a `for`."""
    names = {each.offset: each.opname for each in dis.get_instructions(code)}
    jumps = (each for each in dis.get_instructions(code) if each.opcode in dis.hasjrel)
    return any(each.argval <= each.offset and names[each.argval] != "FOR_ITER" for each in jumps)


@functools.lru_cache(4096)
def site_at(code: CodeType, offset: int, is_under_way: bool) -> Site | None:
    """Return the call that a frame at this offset is making, if it qualifies.

    A call that `is_under_way` has taken its arguments, and may have changed what they were made of.
    """
    is_a_function = code.co_flags & inspect.CO_OPTIMIZED and not code.co_flags & _SUSPENDS
    if code.co_exceptiontable or not is_a_function:
        return None
    flow = _flow(code)
    index = bisect.bisect_right([each.offset for each in flow.instructions], offset) - 1
    index += flow.instructions[index].opname == "PRECALL"
    if (call := flow.instructions[index]).opname not in ("CALL", "CALL_KW"):
        return None
    loops, below = flow.loops[index], flow.depths[index + 1] - 1
    reads: list[dis.Instruction] = []
    if is_under_way and below == len(loops):
        start: int | None = index + 1
    else:
        start = flow.start_of(index, len(loops), _WITHOUT_EFFECT)
    if is_under_way and start is not None and below > len(loops):
        # What waits on the stack must still be what its names stand for.
        reads = flow.instructions[start : flow.start_of(index, below, _WITHOUT_EFFECT)]
        start = start if all(each.opname.startswith(_BY_NAME) for each in reads) else None
    ranges = [flow.range_of(head) for head in loops]
    if start is None or None in ranges:
        return None
    live, limits = {*flow.live[start], *code.co_cellvars, *code.co_freevars}, set[str]()
    for target, own in filter(None, ranges):
        limits |= {name for each in own for name in _names(each)}
        live, reads = live | {target, *limits}, reads + own
    shared = (each.argval for each in reads if each.opname.startswith(_SHARED))
    return Site(call.offset, frozenset(live), frozenset(limits), frozenset(shared))


class _Flow:
    """For each instruction: the depth of the stack, the `for` loops around it, and what is live."""

    def __init__(self, code: CodeType) -> None:
        self.instructions = listed = list(dis.get_instructions(code))
        index_of = {each.offset: index for index, each in enumerate(listed)}
        self._successors: list[dict[int, bool]] = []  # with whether a jump leads there
        for index, each in enumerate(listed):
            falls = not each.opname.startswith(_ENDS) and index + 1 < len(listed)
            jumps = {index_of[each.argval]: True} if each.opcode in dis.hasjrel else {}
            self._successors.append(({index + 1: False} if falls else {}) | jumps)
        self.depths, self.loops = {0: 0}, {0: tuple[int, ...]()}
        self._follow_the_stack()
        self.live, before = [frozenset[str]()] * len(listed), None
        while self.live != before:
            before = list(self.live)
            for index in reversed(range(len(listed))):
                after = frozenset[str]().union(*(self.live[i] for i in self._successors[index]))
                self.live[index] = _live_before(listed[index], after)

    def _follow_the_stack(self) -> None:
        waiting = [0]
        for index in waiting:
            each = self.instructions[index]
            for following, is_jump in self._successors[index].items():
                if following in self.depths:
                    continue
                depth = self.depths[index] + dis.stack_effect(each.opcode, each.arg, jump=is_jump)
                heads = self.loops[index] + (index,) * (each.opname == "FOR_ITER" and not is_jump)
                self.loops[following] = tuple(i for i in heads if self.depths[i] <= depth)
                self.depths[following] = depth
                waiting.append(following)

    def start_of(self, index: int, depth: int, allowed: tuple[str, ...]) -> int | None:
        """Go back to where the stack had this depth, over arithmetic and allowed instructions."""
        while self.depths[index] != depth:
            before = self.instructions[index - 1]
            is_arithmetic = before.opname == "BINARY_OP" and not before.argrepr.endswith("=")
            is_allowed = is_arithmetic or before.opname.startswith(allowed)
            if self.instructions[index].is_jump_target or not is_allowed:
                return None
            index -= 1
        return index

    def range_of(self, head: int) -> tuple[str, list[dis.Instruction]] | None:
        """Return the variable of a loop over `range(…)`, and the reads that made its limits.

        None of those may be assigned in the loop, so that together they give the iterator's state.
        """
        call, get, _, store = self.instructions[head - 2 : head + 2]
        is_plain = (call.opname, get.opname) == ("CALL", "GET_ITER") and not get.is_jump_target
        start = self.start_of(head - 2, len(self.loops[head]), _ON_NUMBERS) if is_plain else None
        if start is None or not store.opname.startswith("STORE_FAST"):
            return None
        first, *rest = self.instructions[start : head - 2]
        reads = [each for each in rest if each.opname.startswith(_READS[1:])]
        body = (self.instructions[i] for i, heads in self.loops.items() if head in heads)
        stored = [name for each in body for name in _stored(each)]
        target, limits = _names(store)[0], {name for each in reads for name in _names(each)}
        is_range = (first.opname, first.argval) == ("LOAD_GLOBAL", "range")
        if not is_range or stored.count(target) != 1 or not limits.isdisjoint(stored):
            return None
        return target, [first, *reads]


_flow = functools.lru_cache(256)(_Flow)


def _names(instruction: dis.Instruction) -> tuple[str, ...]:
    return instruction.argval if type(instruction.argval) is tuple else (instruction.argval,)


def _on_variables(instruction: dis.Instruction) -> list[tuple[str, str]]:
    """Return what an instruction does to local variables. From Python 3.13 on, one may join two."""
    *actions, _ = (action.strip("_") for action in instruction.opname.split("_FAST"))
    return list(zip(actions, _names(instruction), strict=False))


def _stored(instruction: dis.Instruction) -> list[str]:
    return [name for action, name in _on_variables(instruction) if action != "LOAD"]


def _live_before(instruction: dis.Instruction, live: frozenset[str]) -> frozenset[str]:
    for action, name in reversed(_on_variables(instruction)):
        live = live - {name} if action == "STORE" else live | {name}
    return live
