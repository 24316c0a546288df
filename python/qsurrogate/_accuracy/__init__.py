"""Fits to a tolerance: which surrogates to try, and how to judge their error."""
