# Public: every member holds this same file.
format: ccopf-federation
format_version: 3
name: pair
protocol: rival
members:
  a: {}
  b: {}
topology:
  - [a, b]
timeout_s: 30.0
periods: 1
period_hours: 1.0
power_flow: dc
balancing: slack
risk: {balance: 0.0001, state: 0.05}
protocol_options: {penalty: 0.5, tolerance: 1e-07}
sharing: aac
solver: block
noise: {sigma: null, gamma: 0.4}
