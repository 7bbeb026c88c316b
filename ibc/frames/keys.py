"""Keys that determine all that follows, read off a program's frames where that can be done."""

import sys
from collections.abc import Hashable
from types import CodeType, FrameType
from typing import Any

import attrs

from ibc.frames.bytecode import has_while_loop, site_at
from ibc.frames.contents import SCALARS, Contents, UnknownError
from ibc.ranges.space import Space
from ibc.ranges.terms import variables_of
from ibc.ranges.wide import Wide
from ibc.uncounted.callers import Callers
from ibc.uncounted.reachable_generators import is_ours


@attrs.frozen
class LoopState:
    """The key of a state that was read off a loop, and that nobody has promised."""

    number: int


@attrs.frozen
class _Start:
    """The first draw of a call that had a key: the answers before it, and what could be reached.

    `known` is what was known of the `variables` that had been drawn, if a wide number was reached.
    """

    history: Hashable
    objects: list[Any]
    variables: int
    known: object


def key_of_the_program(callers: Callers, within: CodeType) -> tuple[Hashable, ...] | None:
    """Return the key of the program that `within` has called, as the present call returns."""
    frames, frame = list[FrameType](), _users_frame(callers, within)[0]
    while frame is not None and frame.f_code is not within:
        if callers.is_users(frame):
            if frames and frames[-1].f_back is not frame:
                return None
            frames.append(frame)
        elif not is_ours(str(frame.f_globals.get("__name__")).partition(".")[0]):
            return None
        frame = frame.f_back
    contents = _contents(frames, [], is_done=True) if frames else None
    return None if contents is None or contents.wide else tuple(contents.items)


class LoopStates:
    """Reads the keys of the draws in `while` loops, in one run of the code `within`.

    Take the innermost function with such a loop, and the first draw of that call. The answers up to
    that draw determine the callers, which then wait. All else that can change is what the function
    can reach, now or at that draw. So those answers and those contents make a key.
    """

    def __init__(self, callers: Callers, within: CodeType) -> None:
        self._callers, self._within = callers, within
        self._starts: dict[FrameType, _Start] = {}
        self._places: set[Hashable] = set()
        self._library_call: FrameType | None = None

    def forget(self) -> None:
        """Drop what has been seen."""
        self._starts.clear()
        self._places.clear()
        self._library_call = None

    def key(self, last_state: Hashable, answers: list[int], space: Space) -> Hashable | None:
        """Return the key of the draw that is being made, given the answers since the last state."""
        if not (frames := self._frames()):
            return None
        start, place = self._starts.get(frames[-1]), (frames[-1], *map(_place, frames))
        if (contents := _contents(frames, start.objects if start else [], is_done=False)) is None:
            return None
        # A wide number may be carried through the loop only if the loop learns nothing of it.
        newest = max((max(variables_of(each.term)) for each in contents.wide), default=-1)
        if start is None or (newest >= start.variables and place not in self._places):
            known = space.knowledge(len(space.box)) if contents.wide else None
            start = _Start((last_state, *answers), contents.objects, len(space.box), known)
            self._starts[frames[-1]] = start
        self._places.add(place)
        is_as_known = start.known is None or start.known == space.knowledge(start.variables)
        return (
            (start.history, *contents.items) if is_as_known and newest < start.variables else None
        )

    def _frames(self) -> list[FrameType]:
        """Return the user's frames up to the loop's, if this is the first draw of their call."""
        frame, callee = _users_frame(self._callers, self._within)
        is_first, self._library_call = callee is not self._library_call, callee
        frames = []
        while is_first and frame is not None and self._callers.is_users(frame):
            frames.append(frame)
            if has_while_loop(frame.f_code):
                return frames
            frame = frame.f_back
        return []


def _place(frame: FrameType) -> Hashable:
    return site_at(frame.f_code, frame.f_lasti, True)


def _users_frame(callers: Callers, within: CodeType) -> tuple[FrameType | None, FrameType | None]:
    """Return the innermost frame of the user's, and the one that it has called."""
    frame: FrameType | None = sys._getframe(2)
    callee = None
    while frame is not None and frame.f_code is not within and not callers.is_users(frame):
        callee, frame = frame, frame.f_back
    return frame, callee


def _contents(frames: list[FrameType], others: list[Any], is_done: bool) -> Contents | None:
    contents, shared = Contents(), set[str]()
    try:
        for frame in frames:
            shared |= _add_frame(contents, frame, is_done or frame is not frames[0])
        for each in others:
            contents.add(each)
        contents.add_from_modules()
    except (UnknownError, RecursionError):
        return None
    return contents if shared.isdisjoint(contents.assigned) else None


def _add_frame(contents: Contents, frame: FrameType, is_under_way: bool) -> frozenset[str]:
    """Add a frame's place and variables. Return the names that no code may assign."""
    code, variables = frame.f_code, frame.f_locals
    if (site := site_at(code, frame.f_lasti, is_under_way)) is None:
        raise UnknownError
    for name in site.limits:
        value = variables[name] if name in variables else frame.f_globals.get(name, range)
        if value is not range if name == "range" else type(value) not in SCALARS:
            raise UnknownError
    contents.items.append(site.offset)
    contents.add_code(code, frame.f_globals)
    for name in sorted(variables):
        kind = type(value := variables[name])
        if name in site.live or not (kind in SCALARS or kind is Wide):
            contents.items.append(name)
            contents.add(value)
    return site.shared
