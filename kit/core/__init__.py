"""Internals shared by the methods. Only the two error classes, exported by `kit`, are public."""
