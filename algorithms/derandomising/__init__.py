"""The derandomisation lemma, applied to users' algorithms and to the multilevel ones."""
