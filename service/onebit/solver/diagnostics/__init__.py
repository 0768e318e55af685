"""Reasons to doubt an answer. `judge` finds them, and `messages` words them."""
