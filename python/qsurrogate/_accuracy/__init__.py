"""How the error of a model in its box is estimated, and how far a model can be thinned."""
