"""One primitive, several back ends: the moments of the softmax of affine scores.

With χ_i(y) = softmax_i(planes · (y, 1)), a kernel returns ∫ (y, 1) χ_i dν for each plane. The
planes are already divided by ε, so no kernel depends on it. The Jacobian is symmetric, and applied
to a cotangent T it is ∫ (y, 1) χ_i (T_i − Σ_j χ_j T_j)(y) dν: the "product" of every back end.
"""
