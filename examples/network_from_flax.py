"""An ordinary Flax network, trained with no thought of optics, and then moved onto meshes."""

import common
import jax
import jax.numpy as jnp
import optax
from flax import nnx

import jaxmesh as jm
import onn

options = common.start(__doc__, data=True)
side, hidden, epochs, draws = (4, 10, 3, 2) if options.quick else (14, 128, 20, 6)
sources = ["splitter"] + ["phase"] * (not options.quick)
methods = ["uncorrected", "nulling"] + ["tracked"] * (not options.quick)


class MLP(nnx.Module):
    def __init__(self, rngs):
        self.hidden = nnx.Linear(side**2, hidden, rngs=rngs)
        self.output = nnx.Linear(hidden, 10, rngs=rngs)

    def __call__(self, images):
        blocks = jnp.float32(images).reshape(-1, side, 28 // side, side, 28 // side)
        pixels = blocks.mean(axis=(2, 4)).reshape(-1, side**2) / 255
        return self.output(nnx.relu(self.hidden(pixels)))


@nnx.jit
def step(model, optimiser, images, labels):
    def loss(model):
        return optax.softmax_cross_entropy_with_integer_labels(model(images), labels).mean()

    optimiser.update(model, nnx.grad(loss)(model))


digits = onn.load_data(options.data)
images, labels = digits.train
model, steps = MLP(nnx.Rngs(0)), len(labels) // 200
adam = optax.adam(optax.cosine_decay_schedule(0.01, epochs * steps))
optimiser = nnx.Optimizer(model, adam, wrt=nnx.Param)
for key in jax.random.split(jax.random.key(0), epochs):
    for batch in jax.device_get(jax.random.permutation(key, 200 * steps)).reshape(steps, 200):
        step(model, optimiser, images[batch], labels[batch])

optical = onn.on_meshes(model)
changed = (onn.predict(optical, digits.test.images) != onn.predict(model, digits.test.images)).sum()
print(f"In Flax: {onn.accuracy(model, digits):.2%}. Moved: {onn.accuracy(optical, digits):.2%}")
print(f"The move changed the answer for {changed} of {len(digits.test.labels):,} digits")

for source, ax in zip(sources, common.panels(2), strict=False):
    errors = {source: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]}
    data = onn.evaluate(optical, digits, methods=methods, draws=draws, **errors)
    print((100 * data.accuracy_mean).to_pandas().round(2))
    jm.plot.accuracy(data, ax=ax).set(title=f"{source.title()} errors alone", ylim=(0, 103))
common.shared_legend()
common.save(options, "network_from_flax")
