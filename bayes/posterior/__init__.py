"""Draws as ArviZ holds them: alignment, diagnostics and prediction."""
