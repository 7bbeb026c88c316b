"""A sound calculus for orders of growth as ε → 0⁺, and the paper's claims checked with it."""

from proofs_check.paper.claims import ASSUMPTIONS, paper_claims
from proofs_check.questions.calculus import order
from proofs_check.questions.reading import order_of_text
from proofs_check.verdicts import Finding, Step

__all__ = ["ASSUMPTIONS", "Finding", "Step", "order", "order_of_text", "paper_claims"]
