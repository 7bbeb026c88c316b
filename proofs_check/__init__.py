"""The order calculus, and the asymptotic claims of the paper."""
