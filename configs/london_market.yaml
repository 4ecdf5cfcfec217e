# An invented non-life group: reserves, attritional and large claims, and catastrophes, net of reinsurance.
name: Example Specialty
units: GBP m

marginals:
  cycle: {family: normal, mean: 0, sd: 1, category: premium}          # a high value is a soft market
  inflation: {family: normal, mean: 0, sd: 0.04, category: premium}   # beyond what was priced for
  attritional: {family: gamma, mean: 120, cv: 0.1, category: premium}
  casualty_reserve:
    family: reserve
    triangle: {file: ../sample_data/synthetic_casualty_paid.csv, cumulative: true}
    category: reserve
  equity: {family: student_t, df: 5, location: 0.04, scale: 0.13, base: 0, category: market}
  defaults: {family: bernoulli, p: 0.01, category: credit}            # of the catastrophe reinsurer

copula: {family: t, df: 8}
correlation:
  pairs:
    - {risks: [cycle, attritional], value: 0.5}
    - {risks: [inflation, casualty_reserve], value: 0.5}
    - {risks: [inflation, attritional], value: 0.3}
    - {risks: [equity, defaults], value: -0.4}
  default: 0

submodels:
  large:
    model: claims
    frequency: {family: negative_binomial, mean: 8, sd: 3.2}
    severity: {family: gpd, threshold: 1, xi: 0.4, beta: 1.8}
    intensity: exp(0.15 * cycle)
    scale: exp(inflation)
    category: premium
  wind:
    model: event_table
    data: {file: ../sample_data/synthetic_wind_elt.csv}
    scale: exp(inflation)
    category: catastrophe
  quake:
    model: year_table
    data: {file: ../sample_data/synthetic_quake_ylt.csv}
    years: 10_000
    risks: {quake_property: Property, quake_marine: Marine}
    scale: exp(inflation)
    category: catastrophe

treaty_table: {file: ../sample_data/synthetic_treaties.csv}           # cat_1, cat_2 and cat_3
treaties:
  risk_xl:
    {type: xl, covers: [large], attachment: 5, limit: 25, aggregate_deductible: 3, reinstatements: 2,
     reinstatement_rates: [0, 1], premium: 7.5}
  quota: {type: quota_share, covers: [attritional, large], share: 20%, net_of: [risk_xl], premium: 30}
  stop: {type: stop_loss, covers: [attritional, large], attachment: 165, limit: 40, net_of: [risk_xl, quota], premium: 0.6}

variables:
  cat_cover: cat_1 + cat_2 + cat_3
  lgd: 0.5

loss:
  underwriting: attritional + large - risk_xl - quota - stop + risk_xl_premium + quota_premium + stop_premium - 175
  catastrophes: >
    wind + quake_property + quake_marine - (1 - lgd * defaults) * cat_cover
    + cat_1_premium + cat_2_premium + cat_3_premium - 45
  reserves: casualty_reserve
  investments: -150 * equity

entities:
  syndicate: {loss: underwriting + reserves + 0.6 * investments, own_funds: 120}
  bermuda: {loss: catastrophes + 0.4 * investments, own_funds: 200, measure: tvar, level: 0.99}
views:
  gross_catastrophes: {loss: wind + quake_property + quake_marine}

sensitivities:
  top_layer_in_full: {treaties.cat_3.share: 1, treaties.cat_3.premium: 5.3}
  more_large_claims: {submodels.large.frequency: {family: negative_binomial, mean: 10, sd: 3.7}}

simulation: {scenarios: 500_000, seed: 2026}
