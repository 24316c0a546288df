"""From a PennyLane QNode to its gates, with each angle as a function of the weights."""
