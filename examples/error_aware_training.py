"""Beyond the paper: train on chips that are drawn afresh at every step."""

import common

import jaxmesh as jm
import onn

options = common.start(__doc__, data=True)
n, epochs, draws = (16, 1, 2) if options.quick else (64, 40, 10)

digits = onn.load_data(options.data)
for sigma, ax in zip((0, 0.02, 0.04)[: 2 if options.quick else 3], common.panels(3), strict=False):
    errors = jm.ErrorModel(splitter=sigma) if sigma else None
    model, _ = onn.train(onn.ONN(n), digits, epochs=epochs, errors=errors)
    data = onn.evaluate(model, digits, splitter=[0.01, 0.02, 0.04, 0.06, 0.08], draws=draws)
    print(f"trained with sigma = {sigma}. Ideal: {data.ideal:.2%}")
    print((100 * data.accuracy_mean).to_pandas().round(2))
    title = rf"Trained with $\sigma$ = {sigma} rad" if sigma else "Trained on ideal meshes"
    jm.plot.accuracy(data, ax=ax).set(title=title, ylim=(70, 100))
common.shared_legend()
common.save(options, "error_aware_training")
