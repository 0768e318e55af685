"""The `onebit` command. Its modules load numerical libraries only once a command runs."""
