"""Compute once what several stages of a step need, such as a definition and its derivative."""

import re

from algorithms.schemes.scheme import GuardedStage, Stages, guard_of
from ibc.expressions.tree import Call, Expression, Name, numbered
from problems.formulas.names import TIME

# The least number of shared operations that is worth a stage of its own.
_FEWEST_SHARED = 16
# These names keep their values until the last stage has ended.
_OF_THE_START = re.compile(rf"{TIME}|x\d+")


def with_shared_parts_first(stages: Stages) -> Stages:
    """Name the parts that more than one stage computes from the start of the step."""
    if len(stages) < 2:
        return stages
    parts, roots = numbered([each for stage in stages for each in stage.values()])
    users, is_early = [set[int]() for _ in parts], list[bool]()
    for node, operands in parts:
        is_late = isinstance(node, Name) and not _OF_THE_START.fullmatch(node.name)
        is_early.append(not is_late and all(is_early[k] for k in operands))
    for root, user in zip(roots, (k for k, stage in enumerate(stages) for _ in stage), strict=True):
        users[root].add(user)
    for (_, operands), own in zip(parts[::-1], users[::-1], strict=True):
        for k in operands:
            users[k] |= own
    shared = {k for k, (_, own) in enumerate(parts) if own and is_early[k] and len(users[k]) > 1}
    if len(shared) < _FEWEST_SHARED:
        return stages
    first: dict[str, Expression] = {}
    built: list[Expression] = []

    def used(k: int) -> Expression:
        if k in shared:
            first[f"shared{k}"] = parts[k][0]
        return Name(f"shared{k}") if k in shared else built[k]

    for k, (node, operands) in enumerate(parts):
        if isinstance(node, Call) and k not in shared:
            node = Call(node.function, tuple(map(used, operands)))
        built.append(node)
    values = map(used, roots)
    later = [{name: next(values) for name in stage} for stage in stages]
    pairs = zip(map(guard_of, stages), later, strict=True)
    return first, *(GuardedStage(guard, stage) if guard else stage for guard, stage in pairs)
