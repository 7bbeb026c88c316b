"""From a question, as text or in sympy, to a verdict and its steps."""
