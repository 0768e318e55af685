"""What is believed about a signal before its bits are seen."""
