# %% [markdown]
# # From your own predictions to a figure for a paper
#
# Run it as a script, or cell by cell in VS Code, Spyder or Jupyter (with Jupytext). It writes into `my-study/`.

# %%
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import afscope

folder = Path("my-study")
folder.mkdir(exist_ok=True)

# %% [markdown]
# ## Your table
#
# Put your own here: a row for each stretch that your model judged. This one is made up, with 12 people for 8 h each,
# and a model that walking upsets.

# %%
random = np.random.default_rng(0)
people = []
for number in range(12):
    start_s = np.arange(0, 8 * 3600, 30)
    activity = random.choice(["lying", "sedentary", "walking"], len(start_s) // 20).repeat(20)
    in_af = (start_s < 3600) & (number < 4)
    fooled = random.random(len(start_s)) < np.where(activity == "walking", 0.06, 0.01)
    columns = {
        "recording": f"person-{number}",
        "start_s": start_s,
        "end_s": start_s + 30,
        "p_af": np.where(in_af | fooled, 0.9, 0.1),
        "truth": np.where(in_af, "af", "normal"),
        "activity": activity,
    }
    people.append(pd.DataFrame(columns))
table = pd.concat(people)

# %% [markdown]
# ## Score it, and ask where it goes wrong

# %%
result = afscope.analyze(out=folder / "workspace", detections={"mine": table})
workspace = result.workspace

print(result.roles["mine"])
print(afscope.evaluate(workspace).duration)
errors = afscope.find_errors(workspace)
print(errors.answer["when"])

# %% [markdown]
# ## The figure
#
# Each activity's false-positive rate over the baseline's, comparing each person with themselves.

# %%
rates = errors.by("activity")
figure = Figure(figsize=(3.5, 1.8), layout="constrained")
axes = figure.subplots()
axes.axvline(1, color="grey", linestyle=":")
axes.hlines(rates["level"], rates["ci_low"], rates["ci_high"], color="black")
axes.plot(rates["rate_ratio"], rates["level"], "o", color="black")
axes.set(xlabel="False-positive rate ratio (95 % interval)", xlim=(0, None), ylim=(-0.5, len(rates) - 0.5))
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(folder / "figure.pdf")
