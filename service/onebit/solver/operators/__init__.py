"""The ways to hold a matrix. A method sees only `base.Operator`."""
