"""What the command uses of this package beyond its public names. It may change with any release."""

from algorithms.adversary.fooling import FRESH_RUNS
from algorithms.adversary.result import adversary_figure, adversary_page
from algorithms.costs.limits import DEFAULT_MAX_COST
from algorithms.derandomising.side_by_side import SideBySide, side_by_side
from algorithms.engines.choice import ENGINES
from algorithms.estimators.adaptive.estimation import DEFAULT_MAX_LEVEL
from algorithms.noise.bridges import BROWNIANS
from algorithms.noise.variants import ALL_VARIANTS, DEFAULT_VARIANT, variant_named
from algorithms.reports.adversary import check_foolable
from algorithms.reports.comparison import COMPARED_MAX_COST, DEFAULT_REPLICATES
from algorithms.row_checks.enumeration import check_uses_bits
from algorithms.row_checks.independence import METHODS
from algorithms.running.cluster import connect
from algorithms.running.writing import check_writable, write_atomically
from algorithms.schemes.choice import SCHEMES

__all__ = [
    "ALL_VARIANTS",
    "BROWNIANS",
    "COMPARED_MAX_COST",
    "DEFAULT_MAX_COST",
    "DEFAULT_MAX_LEVEL",
    "DEFAULT_REPLICATES",
    "DEFAULT_VARIANT",
    "ENGINES",
    "FRESH_RUNS",
    "METHODS",
    "SCHEMES",
    "SideBySide",
    "adversary_figure",
    "adversary_page",
    "check_foolable",
    "check_uses_bits",
    "check_writable",
    "connect",
    "side_by_side",
    "variant_named",
    "write_atomically",
]
