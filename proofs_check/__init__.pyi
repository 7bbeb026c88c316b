from .paper.claims import ASSUMPTIONS, paper_claims
from .questions.calculus import order
from .questions.findings import Case, Finding, Step
from .questions.reading import order_of_text

__all__ = ["ASSUMPTIONS", "Case", "Finding", "Step", "order", "order_of_text", "paper_claims"]
