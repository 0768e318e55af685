"""How an analog value becomes a received bit."""
