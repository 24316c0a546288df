"""The ways to build a model behind one interface, and the choice among them."""
