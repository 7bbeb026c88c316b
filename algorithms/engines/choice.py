"""The choice between the NumPy engine and the compiled one."""

import os
import warnings

from algorithms.costs.shapes import PathShape
from algorithms.engines.engine import Engine
from algorithms.engines.plain import NumpyEngine
from ibc.core.errors import IbcWarning, InputError, unknown
from problems.sde.problem import SDEProblem

ENGINES = ("numba", "numpy")


def choose_engine(engine: str | None, compilable: bool) -> str:
    """Name the engine: the one asked for, or else the fastest that can run the problem."""
    if engine is not None and engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    if engine == "numba" and not compilable:
        raise InputError(
            "Python callables cannot be compiled. Use the engine 'numpy', or give the problem as "
            "expressions."
        )
    if engine is None and compilable and os.environ.get("NUMBA_DISABLE_JIT", "0") not in "0":
        message = "NUMBA_DISABLE_JIT is set, so the far slower NumPy engine is used."
        warnings.warn(message, IbcWarning, stacklevel=4)
        return "numpy"
    return engine or ("numba" if compilable else "numpy")


def make_engine(problem: SDEProblem, shape: PathShape, engine: str) -> Engine:
    """Build the engine that `choose_engine` named, compiling if need be."""
    if engine == "numpy":
        return NumpyEngine(problem, shape)
    from algorithms.engines.compiled.engine import CompiledEngine

    return CompiledEngine(problem, shape)
