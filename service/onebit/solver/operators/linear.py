"""A caller's own SciPy `LinearOperator`, of which only products are known."""

from typing import Any

import numpy as np

from onebit.arrays import Floats, Indices
from onebit.errors import InputError
from onebit.solver.operators.base import Operator
from onebit.solver.operators.hadamard import transform_cost


class Linear(Operator):
    kind = "LinearOperator"
    has_exact_energies = False

    def __init__(self, operator: Any) -> None:
        m, n = map(int, operator.shape)
        # Its cost is unknown. One is usually written because it has a fast transform.
        super().__init__((m, n), transform_cost(max(m, n)))
        self._operator = operator
        self._check_adjoint()

    @property
    def nbytes(self) -> int:
        return 0

    def entries(self) -> Floats:
        """The matrix itself, from as few products as can give it."""
        m, n = self.shape
        if n <= m:
            return self.columns(np.arange(n)).T.copy()
        return np.array([self.adjoint(np.eye(1, m, row)[0]) for row in range(m)])

    def _forward(self, x: Floats, index: Indices | None) -> Floats:
        return _checked(self._operator.matvec(self._scatter(x, index)), "matvec")

    def _adjoint(self, vector: Floats, index: Indices | None) -> Floats:
        correlation = _checked(self._operator.rmatvec(vector), "rmatvec")
        return correlation if index is None else correlation[index]

    def _check_adjoint(self) -> None:
        """A wrong `rmatvec` would give wrong answers and no other sign."""
        rng = np.random.default_rng(0)
        vector, x = (rng.standard_normal(size) for size in self.shape)
        try:
            image, correlation = self.forward(x), self.adjoint(vector)
        except NotImplementedError:
            raise InputError(
                "The LinearOperator has no rmatvec. Give it one: the product with its transpose.",
                field="values",
            ) from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"The LinearOperator fails on a vector of its own shape: {error}", field="values"
            ) from error
        if abs(image @ vector - correlation @ x) > 1e-3 * np.linalg.norm(image):
            raise InputError(
                "The LinearOperator's rmatvec is not the transpose of its matvec: "
                "y @ matvec(x) must equal rmatvec(y) @ x. Check its order of steps and its scale.",
                field="values",
            )


def _checked(product: Any, name: str) -> Floats:
    if np.iscomplexobj(product) or not np.isfinite(product).all():
        raise InputError(
            f"The LinearOperator's {name} must return finite real numbers.", field="values"
        )
    return np.array(product, np.float64)
