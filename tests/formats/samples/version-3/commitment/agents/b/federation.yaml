# Public: every member holds this same file.
format: ccopf-federation
format_version: 3
name: study
protocol: secure-sum
members:
  a: {}
  b: {}
topology:
  - [a, b]
timeout_s: 30.0
periods: 4
period_hours: 1.0
power_flow: dc
balancing: shared
commitment: optimised
risk: {balance: 0.0001, state: 0.05}
sharing: aac
solver: block
noise: {sigma: null, gamma: 0.4}
