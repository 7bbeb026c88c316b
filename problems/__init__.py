"""Problems: SDE quadrature with a catalogue, and small problems whose worst case is known."""

import lazy_loader

# The public names are listed in __init__.pyi. Each loads when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
