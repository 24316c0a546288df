"""The steps of ``qs.minimize``: where to fit the next surrogate."""
