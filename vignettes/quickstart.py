# %% [markdown]
# # The paper's two models
#
# Each is found by the stepwise search, from nothing but the responses and the candidate
# covariates.

# %%
from moeclust import load_ais, load_co2, moe_stepwise

co2 = load_co2()
print(moe_stepwise(co2["CO2"], co2["GNP"]).optimal)

# %%
ais = load_ais()
print(moe_stepwise(ais[["RCC", "WCC", "Hc", "Hg", "Fe"]], ais, noise=True).optimal)
