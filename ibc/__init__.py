"""The model of information-based complexity with random bits: sources, oracles and ledgers."""

from ibc.bits import BitSource
from ibc.errors import (
    IbcError,
    IbcWarning,
    InputError,
    LimitError,
    NonFiniteError,
    TapeTooShortError,
)
from ibc.expressions import ExpressionError, read_expression
from ibc.ledger import Ledger, Prices
from ibc.oracle import Oracle

__all__ = [
    "BitSource",
    "ExpressionError",
    "IbcError",
    "IbcWarning",
    "InputError",
    "Ledger",
    "LimitError",
    "NonFiniteError",
    "Oracle",
    "Prices",
    "TapeTooShortError",
    "read_expression",
]
