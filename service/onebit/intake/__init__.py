"""Access, limits and submission, whichever protocol brought the bits."""
