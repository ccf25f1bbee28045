"""The main job, end to end: self-configure imperfect meshes, and classify real digits on them."""

import common

import jaxmesh as jm
import onn

options = common.start(__doc__)
sizes, draws, epochs = ([16], 4, 2) if options.quick else ([16, 64], 50, 60)

print(f"1. RMS matrix error of Clements meshes, over {draws} Haar-random targets and chips\n")
errors = jm.sweep(n=sizes, splitter=[0.01, 0.02, 0.04, 0.08], draws=draws)
table = jm.summary(errors)[["rms", "law"]].to_dataframe().unstack("method").swaplevel(axis=1)
print(table[["uncorrected", "nulling"]].to_string(float_format="{:.4f}".format))
print("\nThe laws are sqrt(2n) sigma and sqrt(2/3) n sigma^2.")
print("Where n^3 sigma^2 < 3, most chips are corrected exactly, and a few carry the RMS.")
jm.plot.errors(errors, "splitter")
common.save(options, "demo_errors")

print(f"\n2. A two-layer optical network, n = {sizes[-1]}, on the small sample of MNIST")
digits = onn.load_data("sample")
model, _ = onn.train(onn.ONN(sizes[-1]), digits, epochs=epochs, validation=0)
result = onn.evaluate(model, digits, splitter=[0.01, 0.02, 0.04, 0.06, 0.08], draws=min(draws, 10))
print(f"\nAccuracy on {result.note}.\n\nideal meshes: {result.ideal:.1%}")
print(result.accuracy_mean.T.to_pandas().to_string(float_format="{:.1%}".format))
jm.plot.accuracy(result).set_title(f"$n$ = {model.n}, small MNIST sample")
common.save(options, "demo_accuracy")
