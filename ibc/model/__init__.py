"""Algorithms as (ψ, τ, φ) or as functions, their oracles, and their counted runs."""
