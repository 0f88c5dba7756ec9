"""A JAX density, evaluated on batches."""

import jax
import jax.numpy as jnp
import numpy as np

import modehop

jax.config.update("jax_enable_x64", True)


@jax.jit
@jax.vmap
def compiled(x):
    left, right = -0.5 * jnp.sum((x + 5) ** 2), -0.5 * jnp.sum((x - 5) ** 2)
    return jnp.logaddexp(jnp.log(0.25) + left, jnp.log(0.75) + right)


def log_prob(points):
    # JAX compiles again for each new shape, so pad the batch to a power of two.
    n = len(points)
    padded = np.resize(points, (1 << (n - 1).bit_length(), points.shape[1]))
    return np.asarray(compiled(padded))[:n]


result = modehop.sample(log_prob, np.zeros(4), vectorized=True, rng=1)
print(result)
