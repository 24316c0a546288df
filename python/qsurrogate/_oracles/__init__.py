"""Sources of values. An oracle knows nothing of grids or surrogates."""
