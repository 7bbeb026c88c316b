from .paper.claims import ASSUMPTIONS, paper_claims
from .questions.findings import Case, Finding, Step
from .questions.sympy_input import order
from .questions.text_input import order_of_text

__all__ = ["ASSUMPTIONS", "Case", "Finding", "Step", "order", "order_of_text", "paper_claims"]
