"""Normed principal component analysis (Laborde and Mouhous 1998, 2.5)."""
