"""Learn a λ that varies in space, in JAX, for total variation on series whose noise grows from left to right."""

import cosparse.jax
import jax
import jax.numpy as jnp

LENGTH = 64
DIFFERENCE = jnp.array([[-1.0, 1.0]])
NOISE = jnp.linspace(0.1, 1.5, LENGTH)


def loss(log_lam: jax.Array, key: jax.Array) -> jax.Array:
    keys = jax.random.split(key, 3)
    jumps = 3 * jax.random.normal(keys[0], (64, LENGTH)) * jax.random.bernoulli(keys[1], 0.06, (64, LENGTH))
    clean = jumps.cumsum(axis=1)
    noisy = clean + NOISE * jax.random.normal(keys[2], clean.shape)
    denoised = cosparse.jax.denoise(noisy, filters=DIFFERENCE, atom_weights=jnp.exp(log_lam), iterations=100)
    return jnp.square(denoised - clean).sum(axis=1).mean()


@jax.jit
def update(log_lam: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    value, slope = jax.value_and_grad(loss)(log_lam, key)
    return log_lam - 0.02 * jnp.sign(slope), value


log_lam = jnp.zeros(LENGTH - 1)
for step in range(301):
    log_lam, value = update(log_lam, jax.random.key(step))
    if step % 100 == 0:
        print(f"step {step}: squared error {value:.2f}")
lam = jnp.exp(log_lam)
print("λ from left to right:", *(f"{each:.2f}" for each in lam[::9]))
