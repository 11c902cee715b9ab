# Public: every member holds this same file.
format: ccopf-federation
format_version: 3
name: study
protocol: te
members:
  north: {}
  south: {}
topology:
  - [north, south]
timeout_s: 30.0
periods: 2
period_hours: 1.0
start: "2024-10-27T02:00:00+02:00"
clock_changes: ["2024-10-27T02:00:00+01:00"]
power_flow: dc
balancing: slack
risk: {balance: 0.0001, state: 0.05}
sharing: aac
solver: block
noise: {sigma: null, gamma: 0.4}
