"""Check the names in a step, and keep them apart from those of the engines and the readings."""

from algorithms.schemes.scheme import GuardedStage, Stages, Stepping, guard_of
from ibc.core.errors import InputError, quoted
from ibc.expressions.numeric import NUMPY
from ibc.expressions.tree import Expression, Name, Number, fold, walk, with_arguments
from problems.formulas.names import state_name


def check_form(scheme: str, stages: object) -> None:
    """Raise unless a scheme's own step is a tuple of plain dicts of expressions."""
    if not isinstance(stages, tuple) or any(type(each) is not dict for each in stages):
        raise InputError(f"in the scheme {scheme}, a step must be a tuple of plain dicts.")
    for node in walk(*(each for stage in stages for each in stage.values())):
        if not (isinstance(node, Name | Number) or getattr(node, "function", None) in NUMPY):
            raise InputError(
                f"in the scheme {scheme}, {quoted(getattr(node, 'function', node))} is no number, "
                "name or function of an expression. Build them with ibc.expressions.algebra."
            )


def check_names(scheme: str, stepping: Stepping, noises: int) -> None:
    """Raise unless each name is assigned before it is read, and the states only at the end."""
    states = {state_name(i) for i in range(len(stepping.x0))}
    for stages, coarse in stepping.distinct_steps:
        if not stages or stages[-1].keys() != states:
            raise InputError(
                f"in the scheme {scheme}, the last stage must assign each state and nothing else: "
                f"{', '.join(sorted(states))}."
            )
        given = {*states, *stepping.inputs(noises, coarse)}
        if taken := given & {name for stage in stages[:-1] for name in stage}:
            raise InputError(
                f"in the scheme {scheme}, a stage before the last assigns {min(taken)!r}, which "
                "is a state or an input of the step. Choose another name."
            )
        # A guarded stage may be skipped, so only stages with the same guard can rely on its names.
        known: dict[str | None, set[str]] = {None: given}
        for stage in stages:
            own = known.setdefault(guard := guard_of(stage), set())
            read = {node.name for node in walk(*stage.values()) if isinstance(node, Name)}
            if missing := (read | {guard} if guard else read) - given - own:
                raise InputError(
                    f"in the scheme {scheme}, a stage reads {min(missing)!r}, which is neither a "
                    "state nor an input of the step. Assign it in an earlier, unguarded stage."
                )
            own.update(stage)


def with_private_names(stages: Stages) -> Stages:
    """Give the names of all stages but the last a prefix that no engine or reading uses."""
    if not (private := {name: f"step.{name}" for stage in stages[:-1] for name in stage}):
        return stages

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Name) and node.name in private:
            return Name(private[node.name])
        return with_arguments(node, arguments)

    # One pass over all stages, so that a part which they share stays one node.
    values = iter(fold((each for stage in stages for each in stage.values()), visit))

    def renamed(stage: dict[str, Expression]) -> dict[str, Expression]:
        new, guard = {private.get(name, name): next(values) for name in stage}, guard_of(stage)
        return GuardedStage(private.get(guard, guard), new) if guard else new

    return tuple(map(renamed, stages))
