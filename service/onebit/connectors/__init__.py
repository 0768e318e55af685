"""Ways in and out other than HTTP."""
