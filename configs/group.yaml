# An invented group: a life company, its with-profits fund, and a Swiss subsidiary that reinsures it.
name: Example Group, 2026 Q3
units: GBP m

risk_table: {file: group_risks.csv}   # a row a risk

copula: {family: t, df: 8}

correlation:
  pairs:
    - {risks: [equity, spread], value: -0.6}
    - {risks: [equity, property], value: 0.5}
    - {risks: [property, spread], value: -0.4}
    - {risks: [equity, rates], value: 0.2}
    - {risks: [equity, franc], value: -0.3}
    - {risks: [equity, lapse], value: -0.25}
    - {risks: [spread, lapse], value: 0.25}
    - {risks: [longevity, mortality], value: -0.25}
    - {risks: [lapse, expenses], value: 0.4}
    - {risks: [expenses, operational], value: 0.25}
  default: 0

variables:
  equity_return: exp(equity) - 1
  annuity_strain: 1100 * longevity
  ceded: 0.4 * annuity_strain         # the internal quota share: 40% of the life company's longevity risk

# The books of business, before anything passes between the entities.
loss:
  annuities: annuity_strain + 140 * spread - 35 * rates - 250 * (exp(property) - 1)
  protection: 500 * mortality + 180 * lapse + 400 * expenses + operational - 10
  with_profits: -520 * equity_return + 300 * min(equity_return, 0)^2 - 30 * rates - 90 * lapse
  swiss_book: 650 * mortality - 140 * equity_return + 45 * spread - 200 * franc

entities:
  # The parent has the quota share's benefit, pays the guarantee, and can lose what its participation is worth.
  life_co:
    loss: annuities + protection - ceded + layer(with_profits, 280, 60) + min(swiss_co, 320)
    own_funds: 950
    checks: {min_solvency_ratio: 1.3}
  # The life company guarantees 60 of the fund's losses above 280.
  wp_fund:
    loss: with_profits - layer(with_profits, 280, 60)
    own_funds: 380
    ring_fenced: 380
  # The Swiss Solvency Test takes the TVaR at 99%.
  swiss_co:
    loss: swiss_book + ceded
    measure: tvar
    level: 0.99
    own_funds: 320
    non_transferable: 200

# The participation comes out, so that the subsidiary counts once. The fund's gains stay in the fund.
total: life_co - min(swiss_co, 320) + swiss_co + max(wp_fund, 0)

views:
  life_co_gross: {loss: life_co + ceded}   # with no recoveries from the quota share

simulation: {scenarios: 1e6, seed: 2026}

report:
  own_funds: 1330                     # the life company's, which include the subsidiary's, and the fund's

checks: {max_scr_error: 0.01, min_solvency_ratio: 1.0}
