"""The site: the lessons with their figures, the manual, and the reference from the docstrings."""
