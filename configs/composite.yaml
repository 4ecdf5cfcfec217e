# An invented composite insurer: seven risks fitted to history, five set by judgement.
name: Example Composite, 2026 Q3
units: USD m
horizon: 1y

marginals:
  equity:
    family: logistic
    category: market/equity
    data: {file: ../sample_data/synthetic_markets.csv, column: equity_index, date: date, transform: log_return}
  property:
    family: normal
    category: market/property
    data: {file: ../sample_data/synthetic_markets.csv, column: property_index, date: date, transform: log_return}
  spread:
    family: logistic
    category: market/credit
    data: {file: ../sample_data/synthetic_markets.csv, column: credit_spread_bp, date: date, transform: log_return}
  rates:
    family: student_t
    df: 6
    location: 0
    category: market/rates
    data: {file: ../sample_data/us_macro_quarterly.csv, column: tbill_3m_pct, date: date, transform: difference}
  inflation:
    family: gev
    base: 0.035
    category: market/rates
    data: {file: ../sample_data/us_macro_quarterly.csv, column: cpi, date: date, transform: log_return}
  longevity: {family: normal, quantiles: {0.5: 0, 0.995: 0.2}, category: life}
  lapse: {family: student_t, df: 8, quantiles: {0.5: 0, 0.995: 0.4}, category: life}
  expenses: {family: normal, quantiles: {0.5: 0, 0.995: 0.1}, category: life}
  motor:
    family: lognormal
    category: nonlife/premium
    data: {file: ../sample_data/synthetic_loss_ratios.csv, column: motor, date: date}
  household:
    family: lognormal
    category: nonlife/premium
    data: {file: ../sample_data/synthetic_loss_ratios.csv, column: household, date: date}
  storm: {family: pareto, shape: 2.5, quantiles: {0.995: 420}, category: nonlife/catastrophe}
  operational: {family: lognormal, mean: 12, cv: 1.1, category: operational}

copula: {family: t, df: 6}

correlation:
  pairs:
    - {risks: [equity, spread], value: -0.75, fixed: true}
    - {risks: [equity, lapse], value: -0.5}
    - {risks: [spread, lapse], value: 0.5}
    - {risks: [rates, lapse], value: 0.5}
    - {risks: [inflation, expenses], value: 0.75}
    - {risks: [lapse, expenses], value: 0.25}
    - {risks: [inflation, motor], value: 0.5}
    - {risks: [household, storm], value: 0.5}
    - {risks: [equity, operational], value: -0.25}
    - {risks: [lapse, operational], value: 0.25}
  estimate: kendall
  default: 0

variables:
  equity_return: exp(equity) - 1
  spread_rise: 1.2 * (exp(spread) - 1)      # percentage points
  extra_inflation: inflation - 0.035
  storm_recovery: layer(storm, 100, 400)

loss:
  annuities: >-
    900 * longevity + 150 * spread_rise - 22 * rates + 1.5 * rates^2 - 45 * longevity * rates
    - 300 * (exp(property) - 1)
  savings: -650 * equity_return + 260 * lapse + 180 * equity_return * lapse + 350 * expenses + 400 * extra_inflation
  general: 700 * (motor - 0.74) + 400 * (household - 0.62) + storm - storm_recovery - 30 + 500 * extra_inflation
  corporate: operational - 12

simulation: {scenarios: 1e6, seed: 2026}

report:
  level: 0.995
  own_funds: 1250
  events:
    ruin: {event: loss > 1250}
    breach_in_crash: {event: loss > 600, given: equity_return < -0.3}

checks: {max_repair: 0.05, max_scr_error: 0.01, min_solvency_ratio: 1.0, max_scr_change: 0.25}
