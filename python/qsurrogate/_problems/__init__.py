"""What users pass to be fitted, each kind behind one interface."""
