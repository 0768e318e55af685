"""The operations, a module for each noun. Their docstrings are the API documentation."""
