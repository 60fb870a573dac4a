import sgdip


@sgdip.register_method("polyak")
class Polyak(sgdip.RowAction):
    """SGD with Polyak's momentum: x′ = x − η Aᵢᵀ(Aᵢx − yᵢ) + β(x − x_previous)."""

    beta: float = 0.5

    def initial_state(self, x):
        return {"previous": x}

    def update(self, x, previous, A, y, eta, beta):
        return {"x": x - eta * A.T @ (A @ x - y) + beta * (x - previous), "previous": x}
