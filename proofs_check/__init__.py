"""A sound calculus for orders of growth, and the paper's claims checked with it."""

import lazy_loader

from ibc.core.package_shadowing import check_not_hidden

check_not_hidden("problems", "algorithms")

# The public names are listed in __init__.pyi. Each loads when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
